from formulas import *  # noqa: F403  (checkout only: the wheel carries the package itself under this name)
