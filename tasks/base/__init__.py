"""What every room uses: outcomes, files, text, hashes, HTML and HTTP."""
