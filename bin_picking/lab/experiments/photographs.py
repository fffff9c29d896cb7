"""Reading rendered photographs of labels, each kind spoiled in its own way."""

from collections import Counter
from collections.abc import Iterator

from bin_picking.checkout.barcodes.reading import read_labels
from bin_picking.geometry.poses import Array
from bin_picking.sim.parts.labels import draw_code, photograph, print_label
from bin_picking.sim.parts.library import seeded

# The range from which each of `photograph`'s settings is drawn. They reach past what can be read.
KINDS: dict[str, dict[str, tuple[float, float]]] = {
    "slanted": {"slant": (0, 1.0), "pixels": (2, 4)},
    "blurred": {"blur": (0.5, 1.2), "pixels": (2, 4)},
    "shaken": {"shake": (1, 3.5), "pixels": (2, 4)},
    "small": {"pixels": (0.8, 1.6)},
    "curved": {"wrap": (0.8, 2.2), "pixels": (2, 4)},
    "dim": {"light": (0.08, 0.4), "shadow": (0, 0.9), "noise": (2, 6)},
    "glaring": {"glare": (0.5, 3), "shadow": (0, 0.9)},
    "everything": {
        "pixels": (1.3, 3),
        "blur": (0.3, 0.9),
        "slant": (0, 0.7),
        "wrap": (0.1, 1.5),
        "light": (0.3, 1.1),
        "shadow": (0, 0.8),
        "glare": (0, 0.8),
        "noise": (2, 6),
    },
}


def photographs(kind: str, count: int, seed: int, tuning: bool) -> Iterator[tuple[str, Array]]:
    rng = seeded(seed * len(KINDS) + list(KINDS).index(kind), tuning)
    for _ in range(count):
        code = draw_code(rng)
        settings = {name: rng.uniform(*bounds) for name, bounds in KINDS[kind].items()}
        yield code, photograph(print_label(code), rng, **settings)


def read_photographs(kind: str, count: int, seed: int, tuning: bool) -> dict[str, int]:
    tally = Counter(read=0, misread=0)
    for code, picture in photographs(kind, count, seed, tuning):
        codes = {label.code for label in read_labels(picture)}
        tally.update(read=int(code in codes), misread=len(codes - {code}))
    return {"photographs": count, **tally}
