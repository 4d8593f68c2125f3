"""The service `save_incident`, which answers once the folder is written."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future

import rclpy.task
from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger

from betamhe_ros.errors import InputError
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.nodes.estimator.incidents.writing import WriteOutcome


def offer_save_incident(node: BaseNode, save: Callable[[], Future[WriteOutcome]]) -> None:
    """`save` orders an incident, or raises `InputError`. The node works on while a call waits."""

    async def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            writing = save()
        except InputError as error:
            outcome = WriteOutcome(False, str(error))
        else:
            written = rclpy.task.Future()
            writing.add_done_callback(lambda _: written.set_result(None))
            await written
            outcome = writing.result()
        response.success = outcome.saved
        response.message = outcome.message
        return response

    node.create_service(Trigger, "save_incident", answer, callback_group=ReentrantCallbackGroup())
