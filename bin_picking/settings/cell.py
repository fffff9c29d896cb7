"""The cell file: the one YAML file that an integrator edits. Poses are in the arm's base frame."""

from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from bin_picking.errors import InputError
from bin_picking.geometry.solids import Box
from bin_picking.io.documents import parse_document
from bin_picking.io.fields import FileName, Length, PoseConfig, shipped_or_beside_file
from bin_picking.io.limits import MOST_MASS
from bin_picking.io.resources import find_config
from bin_picking.io.schema import Settings, read_mapping, validate
from bin_picking.settings.arm import ArmConfig, HandConfig
from bin_picking.settings.cad import CadConfig, SelectionConfig
from bin_picking.settings.camera import CameraConfig
from bin_picking.settings.checkout import CheckoutConfig
from bin_picking.settings.layout import BinConfig, FixtureConfig
from bin_picking.settings.line import LineConfig
from bin_picking.settings.recording import RecordingConfig
from bin_picking.settings.views import ViewsConfig

AT_TABLE = ":regrasp"  # After a recipe's name.


class NetworkConfig(Settings):
    peers: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")], ...] = Field(
        (), max_length=32
    )
    """The other computers that the nodes talk to, by address or by name."""


class Recipe(Settings):
    """What to pick from which bin, and where it goes."""

    bin: str
    """One of `bins`."""
    gripper: str
    """A shipped gripper's name, or a file."""
    place: PoseConfig
    """The grasp frame's pose when a part is let go. With `cad.target`, parts are set aside here."""
    method: str = "auto"
    """`auto`, `graspability`, `planar`, `silhouette`, or `cad` for the database's grasps alone."""
    part: str | None = None
    """A name for the log."""
    part_size: Annotated[Length, Field(le=1)] = 0.07
    """No part is longer. The arm keeps that much room around it. With `cad`, the mesh says."""
    part_mass: float | None = Field(None, gt=0, le=MOST_MASS)
    """Of the heaviest part, in kilograms. It guides a cup, and a wrench weighs each pick by it."""
    cad: CadConfig | None = None
    selection: SelectionConfig = SelectionConfig()
    forest: FileName | None = None
    """A file from `bin-picking train`."""
    views: ViewsConfig | None = None
    against: str | None = None
    """Another recipe, which chooses half of this one's picks in an A/B run."""
    least_probability: float = Field(0.0, ge=0, lt=1)
    """A grasp with less is never tried."""
    pushes: int = Field(0, ge=0, le=10)
    """The most pushes between one successful pick and the next. They need a wrench."""
    drags: bool = False
    """Whether fingers may press a part to a wall, and draw it along that."""
    rakes: bool = False
    """Whether a cup may push the top of the pile over what lies lower."""
    cup_misses: int | None = Field(None, ge=0, le=100)
    """How many doubted grasps of a cup may fail before the task ends."""
    deepen: float = Field(0.0, ge=0, le=0.005)
    """The most by which fingers may reach lower, to make up for a scan that is too high."""
    put_back: bool = False
    """Whether a pick that seems to hold two parts goes back in the bin."""
    untangle: bool = False
    """Whether a pick that weighs too much is shaken over the bin. It needs `part_mass`."""
    other_tool: str | None = None
    """A recipe for the hand at `hand.pad_mount`. The likelier hand makes each pick."""
    regrasp: str | None = None
    """One of `bins` with no height, on which a part is put down to be gripped anew."""
    number: int | None = Field(None, ge=1, le=32767)
    """By which a PLC or a robot chooses it. By default, its place in the file, from 1."""

    @field_validator("gripper")
    @classmethod
    def _resolve(cls, name: str, info: ValidationInfo) -> str:
        return shipped_or_beside_file("grippers", name, info)

    @model_validator(mode="after")
    def _has_the_model_that_it_needs(self) -> "Recipe":
        if self.cad is None and (self.method == "cad" or self.selection != SelectionConfig()):
            raise ValueError("the method cad, and selection, need the part's mesh in cad.mesh")
        if self.untangle and not self.part_mass:
            raise ValueError("untangle needs part_mass")
        if self.regrasp and not (self.cad and self.cad.target):
            raise ValueError("regrasp needs cad.target")
        return self

    def longest_part(self) -> float:
        """A mesh says it better than the default does, and overrules a size that is too small."""
        if self.cad is None:
            return self.part_size
        from bin_picking.io.files.meshes import longest_chord  # Slow to import.

        longest = longest_chord(Path(self.cad.mesh), self.cad.scale)
        return max(longest, self.part_size) if "part_size" in self.model_fields_set else longest


class CellConfig(Settings):
    version: Literal[1]
    arm: ArmConfig
    hand: HandConfig = HandConfig()
    camera: CameraConfig
    bins: dict[str, BinConfig] = Field(min_length=1)
    recipes: dict[str, Recipe] = Field(min_length=1)
    fixtures: dict[str, FixtureConfig] = {}
    log: FileName | None = None
    """The pick log. By default, `bin_picking/picks.sqlite` in the user's state folder."""
    recording: RecordingConfig | None = None
    checkout: CheckoutConfig | None = None
    network: NetworkConfig = NetworkConfig()
    line: LineConfig = Field({}, validate_default=True)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _recipes_have_their_own_numbers(self) -> "CellConfig":
        if len(self.recipe_numbers()) < len(self.recipes):
            raise ValueError("two recipes have one number; without `number`, it is their place")
        return self

    @model_validator(mode="after")
    def _recipes_name_bins(self) -> "CellConfig":
        for name, recipe in self.recipes.items():
            if recipe.bin not in self.bins:
                raise ValueError(
                    f"recipe {name!r} names the bin {recipe.bin!r}; the bins are "
                    f"{', '.join(self.bins)}"
                )
            if not self.bins[recipe.bin].size[2]:
                raise ValueError(f"recipe {name!r} picks from a bin with no height")
            tables = [key for key, one in self.bins.items() if not one.size[2]]
            if recipe.regrasp not in (None, *tables):
                raise ValueError(
                    f"recipe {name!r}: regrasp must name one of the bins with a height of 0"
                )
        return self

    @model_validator(mode="after")
    def _views_have_a_camera(self) -> "CellConfig":
        for name, recipe in self.recipes.items():
            if recipe.views and (self.camera.mount != "wrist" or self.camera.pose is None):
                raise ValueError(
                    f"recipe {name!r} has views, which need camera.mount: wrist and camera.pose"
                )
        return self

    @model_validator(mode="after")
    def _rivals_do_the_same_job(self) -> "CellConfig":
        for name, recipe in self.recipes.items():
            if recipe.against is None:
                continue
            others = [other for other in self.recipes if other != name]
            if recipe.against not in others:
                raise ValueError(
                    f"recipe {name!r} is against {recipe.against!r}; the other recipes are "
                    f"{', '.join(others) or 'none'}"
                )
            ours, theirs = _job(recipe), _job(self.recipes[recipe.against])
            if differences := [key for key in ours if ours[key] != theirs[key]]:
                raise ValueError(
                    f"recipe {name!r} and its rival {recipe.against!r} may differ only in how "
                    f"they choose grasps, not in {', '.join(differences)}"
                )
        return self

    @model_validator(mode="after")
    def _tools_do_the_same_job(self) -> "CellConfig":
        for name, recipe in self.recipes.items():
            if recipe.other_tool is None:
                continue
            other = self.recipes.get(recipe.other_tool)
            if other is None or (other.bin, other.gripper == recipe.gripper) != (recipe.bin, False):
                raise ValueError(
                    f"recipe {name!r}: other_tool must name a recipe with the same bin and "
                    f"another gripper, not {recipe.other_tool!r}"
                )
            if self.hand.pad_mount is None:
                raise ValueError(f"recipe {name!r} has other_tool, which needs hand.pad_mount")
            if any(one.against or one.views or one.cad or one.deepen for one in (recipe, other)):
                raise ValueError(
                    f"recipe {name!r} and its other_tool cannot have against, views, cad or deepen"
                )
        return self

    @property
    def is_continuous(self) -> bool:
        """Only for a camera with a fixed pose is it known when the arm is out of its view.

        Nor can the arm plan for one hand while it carries with another.
        """
        is_known = self.camera.mount == "fixed" and self.camera.pose is not None
        return self.arm.continuous and is_known and self.hand.pad_mount is None

    def all_recipes(self) -> dict[str, Recipe]:
        """With one more for each that regrasps, by which its part is picked from the table."""
        has_views = self.camera.mount == "wrist" and self.camera.pose is not None
        regrasping = {name: recipe for name, recipe in self.recipes.items() if recipe.regrasp}
        return self.recipes | {
            name + AT_TABLE: _at_table(recipe, has_views) for name, recipe in regrasping.items()
        }

    def recipe(self, name: str = "") -> Recipe:
        return self.all_recipes()[self.recipe_name(name)]

    def recipe_name(self, name: str = "") -> str:
        """This name, checked; or else the first recipe's."""
        if name and name not in self.all_recipes():
            raise InputError(f"no recipe {name!r}; the recipes are {', '.join(self.recipes)}")
        return name or next(iter(self.recipes))

    def recipe_numbers(self) -> dict[int, str]:
        places = enumerate(self.recipes.items(), 1)
        return {recipe.number or place: name for place, (name, recipe) in places}

    def fixture_solids(self) -> list[Box]:
        return [box for name, fixture in self.fixtures.items() for box in fixture.solids(name)]


@cache
def _at_table(recipe: Recipe, has_views: bool) -> Recipe:
    views = (recipe.views or ViewsConfig()) if has_views else None
    return recipe.model_copy(update={"bin": recipe.regrasp, "views": views, "against": None})


def _job(recipe: Recipe) -> dict[str, object]:
    """What the arm goes by. In an A/B run it keeps to the task's own recipe."""
    cad = recipe.cad
    target = (cad.mesh, cad.scale, cad.target, cad.tray) if cad and cad.target else None
    shared = ("bin", "gripper", "place", "part_size", "views", "regrasp")
    return {key: getattr(recipe, key) for key in shared} | {"cad.target": target}


def load_cell(name_or_file: str | Path) -> CellConfig:
    """One of the shipped cells by name, or a user's YAML file."""
    path = find_config("cells", name_or_file)
    return validate(CellConfig, read_mapping(path), path)


def with_recipes(cell: CellConfig, text: str) -> CellConfig:
    """`text` has them as JSON, with whole paths."""
    source = Path("recipes")
    values = cell.model_dump(mode="json", exclude_unset=True)
    checked = validate(CellConfig, values | {"recipes": parse_document(text, source)}, source)
    return cell.model_copy(update={"recipes": checked.recipes})
