"""The order of the gallery. Sphinx caches its settings, so they name this function as text."""

ORDER = [
    "quickstart.py",
    "interpret.py",
    "paper.py",
    "clouds.py",
    "forecast.py",
    "excess.py",
    "sensors.py",
    "cluster.py",
]


def place(filename):
    return ORDER.index(filename)
