"""What explains a book's VaR: contributions, limits, stress and what-if."""
