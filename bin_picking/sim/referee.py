"""The true score, judged from the physics alone and never from what the cell believes."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.sim.placements import Placement, Target, targets_of
from bin_picking.sim.world import Role, World

_PLACE_RADIUS = 0.11  # How far from a place pose, seen from above, a part may land.
_LIFT = 0.03  # A part that has risen this far has been picked up.
_SAME_COLLISION = 0.25  # Seconds. Touching again within this time is not counted again.
_LEFT_ALONE = 0.015  # How far the hand is from a placed part when that is measured.
_STILL = 0.02  # In metres and radians a second.


@dataclass
class Attempt:
    """All from one grip to the next, with the approach before it. Parts are indices."""

    lifted: set[int] = field(default_factory=set)
    delivered: set[int] = field(default_factory=set)
    fell_in: set[int] = field(default_factory=set)  # Reached the place before it was let go.
    overloaded: bool = False  # The hand came down hard on something.
    is_set_aside: bool = False  # The part went to the `place` of a recipe that has a target.
    is_regrasp: bool = False  # The hand let go over a regrasp table, and another grip follows.
    placement: Placement | None = None  # Of a part that went to a target.

    @property
    def result(self) -> str:
        if len(self.delivered | self.fell_in) > 1:
            return "multiple_pick"
        if self.placement and not self.placement.is_within_tolerance:
            return "misplaced"
        if self.delivered:
            return "set_aside" if self.is_set_aside else "success"
        return "drop" if self.lifted else "miss"


class Referee:
    """Watches every step. Only the last `tray_capacity` delivered parts stay in the world.

    A part that is put at a recipe's target is measured once the hand has left it. It then lies
    there until someone calls `clear_targets`.
    """

    def __init__(self, world: World, tray_capacity: int = 0) -> None:
        self.attempts: list[Attempt] = []
        self.collisions: list[str] = []
        self.placements: list[Placement] = []
        self.lost = 0  # Parts that left the bins without being delivered.
        self._world, self._capacity = world, tray_capacity
        recipes = world.config.recipes.values()
        self._jobs = [(each.place.xyz[:2], targets_of(each.cad)) for each in recipes]
        self.targets = [target for _, targets in self._jobs for target in targets]
        self._unmeasured: dict[int, Attempt] = {}
        self._on_targets: dict[int, list[Target]] = {}  # Several recipes may share one nest.
        self._tower_height = min(recipe.place.xyz[2] - recipe.part_size for recipe in recipes)
        self._sources = [world.bins[name] for name in {recipe.bin for recipe in recipes}]
        self._tables = [bin for bin in world.bins.values() if bin.is_table]
        self._abyss = min(bin.base_T_bin[2, 3] for bin in self._sources) - 1.0
        self._out: set[int] = set()  # Delivered, or lost outside the bins.
        self._tray: deque[int] = deque()
        self._last_seen: dict[str, float] = {}
        self._gripping = self._overloaded = False
        self._start_heights = self._positions()[:, 2]
        self._steps = 0

    def score(self) -> dict[str, int]:
        """`remaining` is every part not delivered, whether in a bin or lost outside it.

        An attempt whose part is still on its way is not counted yet.
        """
        grips = self.attempts[:-1] if self._gripping else self.attempts
        attempts = [grip for grip in grips if not grip.is_regrasp]
        results = Counter(attempt.result for attempt in attempts)
        return {
            "attempts": len(attempts),
            "successes": results["success"],
            "at_target": len(self.placements),
            "misplaced": results["misplaced"],
            "regrasps": len(grips) - len(attempts),
            "set_aside": results["set_aside"],
            "multiple_picks": results["multiple_pick"],
            "drops": results["drop"],
            "misses": results["miss"],
            "collisions": len(self.collisions),
            "remaining": len(self._world.parts) - len(self._out) + self.lost,
        }

    def note_refill(self) -> None:
        """Every part is back in a bin."""
        self.lost = 0
        for gone in (self._out, self._tray, self._unmeasured, self._on_targets):
            gone.clear()

    def is_free(self, topic: str) -> bool:
        """Whether nothing lies on any target that reports on this topic."""
        return all(one.free_topic != topic for near in self._on_targets.values() for one in near)

    def clear_targets(self, trays: bool = False) -> None:
        """Take away each part that the hand has left on a single target, or else in a tray."""
        for index in self._on_targets.keys() - self._unmeasured.keys():
            if any(target.is_in_a_tray for target in self._on_targets[index]) == trays:
                del self._on_targets[index]
                self._world.remove(index)

    def after_step(self) -> None:
        world = self._world
        for collision in sorted(world.collisions()):
            if world.time - self._last_seen.get(collision, -math.inf) > _SAME_COLLISION:
                self.collisions.append(collision)
            self._last_seen[collision] = world.time

        if world.hand.gripping and not self._gripping:
            self.attempts.append(Attempt(overloaded=self._overloaded or world.overloaded))
            self._start_heights, self._overloaded = self._positions()[:, 2], False
        if self._gripping and not world.hand.gripping and self.attempts[-1].lifted:
            self.attempts[-1].is_regrasp = any(
                one.is_under(world.base_T_grasp) for one in self._tables
            )
        self._gripping = world.hand.gripping
        self._steps += 1
        if self._steps % 5 == 0:
            self._follow_parts()
            self._judge_landings(world.touching())
            self._measure_placed()

    def _positions(self) -> Array:
        return np.asarray(self._world.data.xpos[self._world.part_bodies])

    def _follow_parts(self) -> None:
        heights = self._positions()[:, 2]
        if self._gripping:
            risen = np.flatnonzero(heights > self._start_heights + _LIFT)
            self.attempts[-1].lifted.update(risen.tolist())
        else:
            self._overloaded |= self._world.overloaded
        off_the_table = set(np.flatnonzero(heights < self._abyss).tolist())
        for index in off_the_table - self._out:
            self._land(index)

    def _judge_landings(self, pairs: Array) -> None:
        """A part has landed when it is outside the bins and rests on anything but the hand."""
        world = self._world
        parts = world.part_of_geom[pairs]
        supports = world.roles[pairs] >= Role.BIN
        for index in (*self._tray, *self._on_targets):
            supports |= parts == index
        candidates = set(parts[supports[:, ::-1]].tolist()) - self._out - {-1}
        if not candidates:
            return
        outside = self._outside_bins()
        for index in sorted(candidates):
            if outside[index] and not (self._gripping and self._in_hand(index)):
                self._land(index)

    def _outside_bins(self) -> Array:
        outside = np.ones(len(self._world.parts), bool)
        for bin in self._sources + self._tables:
            local = transform_points(invert(bin.base_T_bin), self._positions())
            outside &= (abs(local[:, :2]) > np.divide(bin.at_rim.size[:2], 2) + bin.wall).any(
                axis=1
            )
        return outside

    def _in_hand(self, index: int) -> bool:
        """A part that is being set down touches the table before it is let go."""
        distance = math.dist(self._positions()[index], self._world.base_T_grasp[:3, 3])
        return distance < self._world.parts[index].radius + 0.01

    def _land(self, index: int) -> None:
        self._out.add(index)
        here, part = self._positions()[index, :2], self._world.parts[index]
        to_place = min(math.dist(place, here) for place, _ in self._jobs)
        to_target = min((math.dist(one.spot, here) for one in self.targets), default=math.inf)
        at_place = min(to_place, to_target) < _PLACE_RADIUS and index not in self._world.removed
        if at_place and self.attempts and not self._gripping:
            attempt = self.attempts[-1]
            attempt.delivered.add(index)
            if to_target <= to_place:
                self._unmeasured[index] = attempt
                self._on_targets[index] = [
                    one
                    for one in self.targets
                    if math.dist(one.spot, here) < to_target + part.radius
                ]
                return
            attempt.is_set_aside = all(
                targets for place, targets in self._jobs if math.dist(place, here) == to_place
            )
            self._tray.append(index)
            # Parts let go at one spot can build a tower, up into the hand's way.
            towering = self._positions()[index, 2] > self._tower_height
            if len(self._tray) > self._capacity or (towering and len(self._tray) > 1):
                self._world.remove(self._tray.popleft())
        else:
            if at_place and self.attempts:
                self.attempts[-1].fell_in.add(index)
            self.lost += 1
            self._world.remove(index)

    def _measure_placed(self) -> None:
        world = self._world
        for index in list(self._unmeasured):
            part, pose = world.parts[index], world.part_pose(index)
            away = math.dist(pose[:3, 3], world.base_T_grasp[:3, 3]) - part.radius
            motion = world.data.joint(world.model.body_jntadr[world.part_bodies[index]]).qvel
            if away > _LEFT_ALONE and (abs(motion).max() < _STILL or away > _PLACE_RADIUS):
                near = self._on_targets[index]
                own = [target for target in near if target.is_for(part)] or near
                # The referee is not told which recipe ran, so this part's nearest target counts.
                errors = (target.judge(part, pose) for target in own)
                placement = min(errors, key=lambda error: error.millimetres + error.degrees)
                self._unmeasured.pop(index).placement = placement
                self.placements.append(placement)
