"""Find the files of the real data sets: in a local folder, or by a checked and cached download."""

from __future__ import annotations

import os
from pathlib import Path

from utlvce_pm._errors import InputError

_SOURCE = (
    "https://raw.githubusercontent.com/juangamella/ut-lvce-paper/"
    "46f937c790f79855e38774d77f16b7373d38dcb7/scratch/"
)
# Copies of the Causal Chambers' files, at fixed commits.
_COLOURS_SOURCE = (
    "https://raw.githubusercontent.com/lkania/Causal-Regularization/"
    "4bcfdaec3246dbed90f19b22012a5f274b09d3b7/experiments/chamber/data/"
)
_TUNNEL_SOURCE = (
    "https://raw.githubusercontent.com/wmyw96/FAIR/f3a7ec1849022d172f9a5ce2ade52af7075ceaec/"
    "dataset/lightchamber/lt_interventions_standard_v1/"
)
_RETRIES = 3  # after 1, 2 and 3 seconds
_SHA256 = {
    "sachs/Sachs_ICP.txt": ("a7629b03c386b19be3d78d003eb44a5e6caeafa64b9990e9018c66c0d422431a"),
    "sachs/Sachs_concensus.txt": (
        "6f1f82a4ecb1f7bea28b990d049d49f43d7951bd0b5443a626e85ad6294040b6"
    ),
    "sachs/Sachs_eaton.txt": ("6424ba70b52ca495a90087abe851ad62cf8c9b340f56c0f7ac3a2eaf8773c81b"),
    "sachs/Sachs_mooji.txt": ("a9b3147ea0693bca3b70264f5f01c2b97e674cda5a2233dc607d1e794342354a"),
    "sachs/Sachs_reconstructed.txt": (
        "66477f551b385cbf0d7e175e702daf77d8774268dfceadc3d4b70289883eb947"
    ),
    "sachs/b2camp.csv": ("e91a45d4a1b682c39ba2444fb2b2192c29e3e3fc95745db39be9fd0060ca3587"),
    "sachs/cd3cd28+aktinhib.csv": (
        "e4c466fd3ec187ccb25435e9ee4b0bb9209ec12bb6c128c72d578eb5d0de24c1"
    ),
    "sachs/cd3cd28+g0076.csv": ("9d14d49a8c9bbbfe5aa33e92c850278626f73b992084f6d09e95cc0705e69de6"),
    "sachs/cd3cd28+ly.csv": ("3873ba8475cb8b524d5969afa266abe995fbe979078e4471866772caa8d22bd7"),
    "sachs/cd3cd28+psitect.csv": (
        "f7a7a827f2799986832e1b2045b03b5d064c3ddd7b1a5522b67fce4af5719dab"
    ),
    "sachs/cd3cd28+u0126.csv": ("c44b23db111782080bb5af11d6636ca7534ec5a03db5e1e50367041e99cba181"),
    "sachs/cd3cd28.csv": ("e0d7ca9f7f443ca4c1d335beecee112b04605b0d25028b73253b932e7148dcc1"),
    "sachs/pma.csv": ("52691b072be0a0d3cc6e3bb9f32d07bba908c8c46b695f73399fe79dba46aa95"),
    "reservoirs/train_1.txt": ("08493be851904669ab54104b2a22f1552e9a8bbe737a52f53f1be3615647b8a5"),
    "reservoirs/train_2.txt": ("a3aa123dcc9428a2916f2f0ab04ec6b58ec32dae818520d233480f57c3f14358"),
    "reservoirs/train_3.txt": ("868d1460d414563240fb56be968ecfa5c43afee677f2bf32a1e37322b7171d7d"),
    "reservoirs/train_4.txt": ("721d0d6be6e4b9b880bee0f38fdcb7192a1672b30d1cb0ade5647b310772f703"),
    "light_tunnel/original/uniform_blue_mid.csv": (
        "7ba45fa8234a2e7ac4598d9328be4f2ff42648402aba94f4d9edc1e5ae243532"
    ),
    "light_tunnel/original/uniform_blue_strong.csv": (
        "c450b6a2b929c1cfaabed8738e22110e8752cccba41628e62f146456eb22ed5e"
    ),
    "light_tunnel/original/uniform_green_mid.csv": (
        "f9b06d128f6750be65f6f4f3f89989c158b38737dff20e32a6b47d38a0ba4c1e"
    ),
    "light_tunnel/original/uniform_green_strong.csv": (
        "e7eeeb4bc3f0535e5dcab2844a00ae29cf43ac19f2efb736dce9e314a990a2eb"
    ),
    "light_tunnel/original/uniform_red_mid.csv": (
        "8d392b02fd9366a6710a441fe75b15eed670d2c3d3ba32f00d693064eff962a7"
    ),
    "light_tunnel/original/uniform_red_strong.csv": (
        "622cf3a6f45ea7e766702b3c1c71f0bc61b49d20c399cfe8b7a04701e7d9758e"
    ),
    "light_tunnel/original/uniform_reference.csv": (
        "dabfabf99e7919941a761335c813063b243f35e0302eb53cfdf69d7c9368719f"
    ),
    "light_tunnel/original/uniform_t_ir_1_strong.csv": (
        "d40bb49503495d3e72ae3282ddcb6811a65fcfab75da7ff63f87c7eaaac18fd4"
    ),
    "light_tunnel/original/uniform_t_ir_1_weak.csv": (
        "e375dcf470f4bc36ca7659f4a9d4d6548cca077c8c0e934ba5b696dd8ebf0267"
    ),
    "light_tunnel/original/uniform_t_ir_2_strong.csv": (
        "73a301af86c112adb1bd6a09edacf95e1aba1666a20010b47b8fda0d00f73849"
    ),
    "light_tunnel/original/uniform_t_ir_2_weak.csv": (
        "09ebcff81edbf5da1115b310ee1fa9e23d6650c4fa97447adaaffbe2ee55eea7"
    ),
    "light_tunnel/original/uniform_t_ir_3_strong.csv": (
        "fa77f093901e133608c77632f1b0121bd54ff3dbb80cd37b8d44ff0377e20b8b"
    ),
    "light_tunnel/original/uniform_t_ir_3_weak.csv": (
        "08e4c7c9e6d915ba8844fd00d0d2c119ca0a5646c9f8aae92de0d7ec402f7b25"
    ),
    "light_tunnel/original/uniform_t_vis_1_strong.csv": (
        "f9e1cd1f1540c29cb2580928c774fcf59c7b13eadab80e248dcc383ccf9d455b"
    ),
    "light_tunnel/original/uniform_t_vis_1_weak.csv": (
        "fad2a46801875d582741a5329eb39396e31686fe3d1ac6387fea02ff3a531c94"
    ),
    "light_tunnel/original/uniform_t_vis_2_strong.csv": (
        "252e85215cda1c01e74f54e27a71ab3ff8714a915f641d4be387f4a0c74b39b9"
    ),
    "light_tunnel/original/uniform_t_vis_2_weak.csv": (
        "9d6c6f3f91c9d94f6dbd03c328ab032cb9af4f804a29ab306a5edec23f857f58"
    ),
    "light_tunnel/original/uniform_t_vis_3_strong.csv": (
        "b828877f317dc16fc2689eccd7cca96a4b6e553d6856899a8c29aed21a03d181"
    ),
    "light_tunnel/original/uniform_t_vis_3_weak.csv": (
        "da2fc16f2cf0b57ee6fa9f4081dd70c2915a4cd764ac5dcc23a43f080953d447"
    ),
}


def named_folder(folder: str | os.PathLike[str] | None) -> Path | None:
    """Where the user keeps the data, or None if they are to be downloaded."""
    local = folder if folder is not None else os.environ.get("UTLVCE_PM_DATA") or None
    return None if local is None else Path(local).expanduser()


def locate(file: str, folder: str | os.PathLike[str] | None) -> Path:
    """The path of a file such as `sachs/pma.csv`. A named folder is never bypassed."""
    root = named_folder(folder)
    if root is None:
        return download(_address(file), cache(), file, _SHA256[file])
    (top, *inner), name = Path(file).parts, Path(file).name
    for path in (root / file, root / top / name, root.joinpath(*inner), root / name):
        if path.is_file():
            return path
    origin = "folder=" if folder is not None else "UTLVCE_PM_DATA"
    raise InputError(
        f"There is no {file} in {root}. Point {origin} at the folder that holds {top}/, "
        "or leave it unset to download the files."
    )


def cache() -> Path:
    import pooch

    return Path(pooch.os_cache("utlvce-pm"))


def download(address: str, folder: Path, file: str, checksum: str | None) -> Path:
    """Fetch `address` as `file` in `folder`, unless it is there already."""
    import pooch

    store = pooch.create(
        folder, "", registry={file: checksum}, urls={file: address}, retry_if_failed=_RETRIES
    )
    try:
        return Path(store.fetch(file, downloader=pooch.HTTPDownloader(timeout=30)))
    except (OSError, ValueError) as error:  # network errors are OSErrors, a bad checksum is not
        cause = (
            "what arrived has the wrong checksum"
            if isinstance(error, ValueError)
            else f"you may be offline, or {store.abspath} may not be writable"
        )
        raise InputError(
            f"Cannot download {address}: {cause}. Try again, or copy the data set's files into a "
            "folder and name it with folder= or UTLVCE_PM_DATA."
        ) from error


def _address(file: str) -> str:
    if not file.startswith("light_tunnel/"):
        return _SOURCE + file
    name = Path(file).name
    is_colour = name.split("_")[1] in ("red", "green", "blue")
    return (_COLOURS_SOURCE if is_colour else _TUNNEL_SOURCE) + name
