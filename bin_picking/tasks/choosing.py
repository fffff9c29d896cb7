"""From scans to the one grasp that the arm will try next, or the reason why there is none."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from bin_picking.errors import CellError
from bin_picking.grasping.grasp import Grasp, GraspSet, is_upright
from bin_picking.motion.execution.contact import ignoring_contact
from bin_picking.outcomes import ENDINGS, Code
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.prediction.thresholds import is_promising, sorting_probability
from bin_picking.tasks.left_over import left_over
from bin_picking.tasks.protocols import Choice
from bin_picking.tasks.recovery.failed_spots import FailedSpots
from bin_picking.tasks.recovery.progress import MOST_CONTACTS
from bin_picking.tasks.recovery.remedies import looking
from bin_picking.tasks.recovery.still_parts import INTERVAL, RollWatch, settled
from bin_picking.tasks.stages import Stages
from bin_picking.tasks.task import Task
from bin_picking.tasks.viewpoints import Viewpoints

SCANS_BEFORE_ENDING = 4  # Noise differs from scan to scan, so the next may show a grasp.
_MOST_WAITS = 8
_NO_NEED_TO_LOOK = (Status.EMPTY, Status.OBSTRUCTED, Status.CAMERA_MOVED, Status.WRONG_BIN)
_STUCK = (Code.NOTHING_PICKABLE, Code.REPEATED_FAILURES)


@dataclass
class Chooser:
    task: Task
    stages: Stages
    on_plan: Callable[[Scene, list[Grasp], list[str]], None]
    spots: FailedSpots = field(default_factory=FailedSpots)
    _refused: tuple[Sequence[Grasp], Sequence[str]] = ((), ())  # By the planner, in `_scene`.
    _scene: Scene | None = None  # The latest.
    _rolls: RollWatch = field(default_factory=RollWatch)
    _was_blocked: bool = False  # Whether the pile or the bin was in the way of the latest grasps.

    def __post_init__(self) -> None:
        self._look = looking(moves=bool(self.task.views))

    def face_the_bin(self) -> None:
        """A part that has slumped against the hand may be out of its way at the next try."""
        for _ in range(MOST_CONTACTS):
            with self.stages("home"), ignoring_contact():
                if not (self.task.views and self.task.views.move(first=True)):
                    self.task.arm.go_home()
                return
        raise CellError(Code.REPEATED_CONTACT, ENDINGS[Code.REPEATED_CONTACT])

    def choose(self) -> Choice | str:
        """A grasp that the arm can carry out, or what most of several scans had against one."""
        verdicts: Counter[str] = Counter()
        for scans in range(SCANS_BEFORE_ENDING):
            if self.task.views and scans == 1:
                self.face_the_bin()
            scene, found = self._scan(further_look=scans > 0)
            if self.task.views and scans == 0 and found.status not in _NO_NEED_TO_LOOK:
                choice = self._choose_from_views(self.task.views, scene, found)
            elif scans == 0 and found.grasps and not self._needs_no_look(found.grasps[0]):
                self._look.use(_best_chance(found))
                continue
            else:
                self._look.note(_best_chance(found))
                choice = self._plan(scene, found, found.grasps)
            if isinstance(choice := self._once_at_rest(choice), Choice):
                self.task.push_rule.remedy.note(sorting_probability(choice.grasp))
                return choice
            if choice == Code.OBSTRUCTED:  # A hand that has just gone may be back in a moment.
                return choice
            verdicts[choice] += 1
        return max(verdicts, key=lambda code: (verdicts[code], code != Code.EMPTY))

    def choose_at_once(self, before: Scene) -> Choice | None:
        """A sure grasp from one scan, just after a pick from `before`. Less is left to `choose`."""
        scene, found = self._scan()
        choice = self._plan(scene, found, settled(found.grasps, scene, before))
        if (
            isinstance(choice, str)
            or self.task.push_rule.needs_push(choice.grasp)
            or self._is_rolling(choice)
        ):
            return None
        return choice if self._is_good(choice.grasp) else None

    def details(self, ending: str) -> str:
        """What the latest scan or plan has to add to this answer of `choose`."""
        if ending in (Code.NO_DATA, Code.WRONG_BIN, Code.OBSTRUCTED) and self._scene:
            return self._scene.note
        if ending not in (Code.UNREACHABLE, *_STUCK):
            return ""
        (grasps, codes), hand = self._refused, self.task.push_rule.gripper
        tally = ", ".join(f"{count} {code}" for code, count in Counter(codes).most_common())
        parts = left_over(self._scene, hand, grasps, codes) if self._scene and hand else ""
        return parts or f"The planner found: {tally}." * bool(tally)

    def stuck_in(self, choice: Choice | str) -> Scene | None:
        """The scene behind this answer of `choose`, if a change of the pile could better it."""
        if isinstance(choice, Choice):
            return self._scene if self.task.push_rule.needs_push(choice.grasp) else None
        is_blocked = choice == Code.UNREACHABLE and self._was_blocked
        return self._scene if is_blocked or choice in _STUCK else None

    def _choose_from_views(self, views: Viewpoints, scene: Scene, found: GraspSet) -> Choice | str:
        """Look again while no good grasp can be reached; then take the best chance seen."""
        best = scene, found
        for _ in range(views.looks):
            good = list(takewhile(self._needs_no_look, found.grasps))
            if good and self.task.has_target:  # The surest few may all hold the part awkwardly.
                good = list(takewhile(self._is_good, found.grasps))
            if isinstance(choice := self._plan(scene, found, good), Choice):
                return choice
            with self.stages("look"):
                if not views.move(first=False):
                    break
            self._look.use(_best_chance(found))
            scene, found = self._scan(further_look=True)
            self._look.note(_best_chance(found))
            # A later look knows more of the poses, and may have overruled an earlier one.
            if found.grasps and (
                self.task.has_target or _best_chance(found) >= _best_chance(best[1])
            ):
                best = scene, found
        return self._plan(*best, best[1].grasps)

    def _is_good(self, grasp: Grasp) -> bool:
        """Likely to hold, and to bring its part to where the recipe wants it."""
        return is_promising(grasp) and not (self.task.has_target and grasp.base_T_part is None)

    def _needs_no_look(self, grasp: Grasp) -> bool:
        """Of a look and a push, the one that saves more for its time comes first."""
        if (chance := grasp.probability) is None or not self._is_good(grasp):
            return self._is_good(grasp)
        rule = self.task.push_rule
        by_a_push = 0.0 if rule.is_spent else max(rule.remedy.saving(chance) / rule.remedy.time, 0)
        return self._look.saving(chance) / self._look.time <= by_a_push

    def _once_at_rest(self, choice: Choice | str) -> Choice | str:
        """Chooses again while the part rolls, but not for ever: the bin may be shaking."""
        for _ in range(_MOST_WAITS):
            if isinstance(choice, str) or self.task.sleep is None or not self._is_rolling(choice):
                break
            with self.stages("capture"):
                self.task.sleep(INTERVAL)
            scene, found = self._scan()
            choice = self._plan(scene, found, found.grasps)
        return choice

    def _is_rolling(self, choice: Choice) -> bool:
        return not self.task.views and self._rolls.is_rolling(choice.grasp, choice.scene)

    def _scan(self, further_look: bool = False) -> tuple[Scene, GraspSet]:
        with self.stages("capture"):
            scan = self.task.camera.capture(further_look)
        with self.stages("find"):
            self._scene, found = self.task.grasp_source.find(scan)
        self._refused = (), ()
        if self.task.part_check:
            self.task.part_check.note_scan()
        if self.task.sleep:
            self._rolls.note(self._scene)
        return self._scene, found

    def _plan(self, scene: Scene, found: GraspSet, offered: Sequence[Grasp]) -> Choice | str:
        if scene.status is Status.OK and self.task.part_check and self.task.part_check.is_wrong:
            return Code.WRONG_PART
        if not offered:
            return (Status.NOTHING_PICKABLE if found.status is Status.OK else found.status).value
        if not (grasps := self.spots.rank(self.task.height_offset.lowered(scene, offered))):
            return Code.REPEATED_FAILURES
        with self.stages("plan"):
            codes = self.task.arm.reachable(scene, grasps)
        self.on_plan(scene, grasps, codes)
        if codes[-1:] == [Code.OK]:
            return Choice(scene, found, grasps[len(codes) - 1])
        self._refused = grasps, codes
        # A grasp leans away from what is in the way, and some arms cannot tilt.
        leans = not all(is_upright(grasp, scene) for grasp in grasps)
        self._was_blocked = leans or Code.APPROACH_BLOCKED in codes
        return Code.UNREACHABLE


def _best_chance(found: GraspSet) -> float:
    return max(map(sorting_probability, found.grasps), default=0.0)
