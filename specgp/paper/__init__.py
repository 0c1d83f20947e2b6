"""``specgp reproduce``: the figures of Gordon, Agol & Foreman-Mackey (2020), arXiv:2007.05799."""

__all__: list[str] = []
