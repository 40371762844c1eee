"""Hand the requirements in settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser()
settings.read_string((Path(__file__).parent / "settings.ini").read_text(encoding="utf-8"))


def extra(name: str) -> list[str]:
    """The requirements of one extra, with those of the extras that it names."""
    words = settings["extras"][name].split()
    return [item for word in words for item in (extra(word[1:]) if word.startswith("+") else [word])]


setup(
    install_requires=settings["requirements"]["install"].split(),
    extras_require={name: extra(name) for name in settings["extras"]},
)
