"""The node `checkout`: it scans and bags what lies on the counter, once it is told to."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import bin_picking.action as action
from bin_picking.checkout.prices import Product, read_prices
from bin_picking.checkout.receipts import Receipt
from bin_picking.checkout.task import checkout, checkout_section
from bin_picking.errors import CellError, InputError
from bin_picking.outcomes import Code, Outcome
from bin_picking.pick_log.writer import default_log_path
from bin_picking.ros.convert.messages import outcome_to_msg
from bin_picking.ros.proxies.reader import RemoteReader
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.ros.supervision.job import ACTIVITIES, Job
from bin_picking.ros.supervision.supervisor import Supervisor
from bin_picking.ros.supervision.task_node import TaskNode
from bin_picking.tasks.empty_bin import Summary

_HEARING_TIME = 0.5  # For `cell` to hear that we have begun, or for us to hear that it has.
_WORDS = ACTIVITIES | {
    "place": "holding an item",
    "show": "looking for the barcode",
    "bag": "bagging",
    "put_back": "putting the item back",
    "set_aside": "setting the item aside",
}


class CheckoutSupervisor(Supervisor):
    RIVAL = "cell"

    def __init__(self, node: CellNode, folder: Path) -> None:
        self._config, self._folder = checkout_section(node.cell), folder
        self._prices()  # A bad list is refused now, and not when a customer is waiting.
        self._reader = RemoteReader(node)
        self.receipts: WeakKeyDictionary[Job, Receipt] = WeakKeyDictionary()
        super().__init__(node, None)
        self._reader.interrupt = self._interrupt

    def _empty_bin(self, job: Job) -> Summary:
        time.sleep(_HEARING_TIME)
        try:
            self._rival.require_idle()
            checkout_section(self._node.cell, job.recipe)
            receipt = Receipt(self._folder, self._prices(), self._config.currency)
        except (CellError, InputError) as error:
            return Summary(Outcome(error.code, str(error)), 0, 0)
        self.receipts[job] = receipt
        perception = self.perception_for(job.recipe, self._interrupt)
        summary = checkout(
            perception,
            perception,
            self._arm,
            self._reader,
            receipt,
            self._node.cell,
            job.recipe,
            self._observer(job, _WORDS),
            job.control,
        )
        self._node.get_logger().info(f"The receipt is {receipt.path}:\n{receipt.text()}")
        if summary.reason.code == Code.NO_DATA and perception.note:
            return replace(summary, reason=Outcome(Code.NO_DATA, perception.note))
        return summary

    def _prices(self) -> dict[str, Product] | None:
        """Read for each sale, so that the list can be edited while the node runs."""
        return read_prices(Path(self._config.prices)) if self._config.prices else None

    def _missing(self) -> list[str]:
        return super()._missing() + ([] if self._reader.is_ready() else ["barcode_reader"])

    def _hear_rival(self) -> None:
        if job := self.board.job:
            self.stop(job)


class Checkout(TaskNode):
    def __init__(self) -> None:
        super().__init__("checkout")
        chosen = self.setting("receipts", "", "The receipts' folder, instead of the cell file's.")
        usual = default_log_path().with_name("receipts") / self.get_namespace().strip("/")
        folder = Path(chosen or checkout_section(self.cell).receipts or usual).expanduser()
        self._till = CheckoutSupervisor(self, folder)
        self.offer(self._till, action.Checkout, "~/run")

    def begin_goal(self, goal: Any) -> Job:
        return self._till.begin(goal.recipe)

    def feedback_of(self, job: Job, status: Any) -> Any:
        receipt = self._till.receipts.get(job)
        codes = receipt.codes if receipt else []
        return action.Checkout.Feedback(activity=status.activity, codes=codes)

    def result_of(self, job: Job | None, summary: Summary) -> Any:
        result = action.Checkout.Result(outcome=outcome_to_msg(summary.reason))
        if receipt := job and self._till.receipts.get(job):
            result.codes, result.receipt = receipt.codes, receipt.text()
            result.set_aside = receipt.count("set_aside")
        return result


def main() -> None:
    run_node(Checkout)


if __name__ == "__main__":
    main()
