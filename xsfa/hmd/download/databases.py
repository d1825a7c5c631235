"""Where each database keeps its files, and how it spells its codes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from xsfa.errors import InputError
from xsfa.hmd._items import STATISTIC_FOLDERS, Item
from xsfa.hmd._populations import AUSTRALIAN_NAMES, CANADIAN_NAMES, HMD_NAMES, JAPANESE_NAMES

# A code becomes part of an address and of a path, so it holds no dot, slash or escape.
_CODE = re.compile(r"[A-Za-z0-9_]{1,20}")


@dataclass(frozen=True)
class Database:
    """A database's addresses. `codes` lists its known populations; it may have newer ones."""

    name: str
    site: str
    folder: str
    codes: tuple[str, ...]
    spell: Callable[[str], str] = str.upper
    file: str = "{code}/{item}.txt"
    login_page: str | None = None
    zip_folder: str | None = None

    def checked_code(self, code: str) -> str:
        """Return a code as this database spells it."""
        if not _CODE.fullmatch(code):
            raise InputError(
                f"{code!r} is not a country code, which holds only letters, digits and '_'. "
                f"{self.advice_on_codes}"
            )
        return self.spell(code)

    @property
    def advice_on_codes(self) -> str:
        return f"The known codes of {self.name!r} are {', '.join(self.codes)}."

    def file_path(self, code: str, item: Item) -> str:
        """Return the path of one population's file, on the site and in the cache alike."""
        return self.file.format(code=code, item=item.name)

    def zip_path(self, item: Item) -> str | None:
        """Return the path of the zip that holds every population's `item`, if there is one."""
        names = [name for name, each in STATISTIC_FOLDERS.items() if each.agrees_with(item)]
        return f"{self.zip_folder}/{names[0]}.zip" if self.zip_folder and names else None

    def url(self, path: str) -> str:
        return f"{self.site}{self.folder}/{path}"


_DATABASES = (
    Database(
        "hmd",
        "https://www.mortality.org",
        "/File/GetDocument/hmd.v6",
        tuple(HMD_NAMES),
        file="{code}/STATS/{item}.txt",
        login_page="/Account/Login",
        zip_folder="zip/by_statistic",
    ),
    Database(
        "jmd",
        "https://www.ipss.go.jp",
        "/p-toukei/JMD",
        tuple(JAPANESE_NAMES),
        spell=lambda code: code.zfill(2),
        file="{code}/STATS/{item}.txt",
    ),
    Database(
        "chmd", "https://www.prdh.umontreal.ca", "/BDLC/data", tuple(CANADIAN_NAMES), str.lower
    ),
    Database(
        "ahmd", "https://aushd.org", "/assets/txtFiles/humanMortality", tuple(AUSTRALIAN_NAMES)
    ),
)


def find_database(name: str, base_url: str | None) -> Database:
    """Return the database of this name, on the site `base_url` if that is given."""
    by_name = {database.name: database for database in _DATABASES}
    if not isinstance(name, str) or name.lower() not in by_name:
        raise InputError(f"Unknown database {name!r}. Choose from {list(by_name)}.")
    database = by_name[name.lower()]
    if base_url is None:
        return database
    parts = urlsplit(str(base_url))
    has_extras = parts.query or parts.fragment or "@" in parts.netloc
    if parts.scheme not in ("http", "https") or not parts.hostname or has_extras:
        # The address is not repeated, since it may hold a password.
        raise InputError(
            f"`base_url` must be an address such as {database.site!r}, with no query and no "
            "credentials. Pass those as `username` and `password`."
        )
    return replace(database, site=str(base_url).rstrip("/").removesuffix(database.folder))
