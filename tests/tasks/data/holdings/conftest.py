from fund import fund, new_fund, real  # noqa: F401
