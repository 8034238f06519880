"""A tea shop and a store of three pages that we made up, each with four weeks of visits."""

from importlib import resources
from pathlib import Path

from banditpylib_risk._support.files import replacing, writable_folder
from banditpylib_risk.errors import InputError

FILES = ("products.csv", "visits.csv", "store_products.csv", "store_visits.csv")


def write_example(folder: str) -> list[Path]:
    """Copy the catalogues and the logs into a folder, without replacing any other file."""
    contents = {
        Path(folder, name): resources.files(__name__).joinpath(name).read_bytes() for name in FILES
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists and is not the example. Choose another folder.")
    writable_folder(folder)
    for path, content in contents.items():
        with replacing(path) as file:
            file.write(content)
    return list(contents)
