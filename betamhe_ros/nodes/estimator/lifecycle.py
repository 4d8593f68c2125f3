"""A managed node that no request can crash, and whose cleanup leaves nothing behind."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from typing import Any, Protocol

from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.callback_groups import CallbackGroup, MutuallyExclusiveCallbackGroup
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rosgraph_msgs.msg import Clock

from betamhe_ros.errors import InputError
from betamhe_ros.nodes.base import BaseNode

# Nav2's manager asks for the state right after each transition, and gives up after 2 s. Preparing
# a large grid or searching it may take longer, so all else waits for that question.
_COURTESY = 0.5  # s at most

Answer = Callable[[Any, Any], Any]  # a service's callback


class Work(Protocol):
    """What a node does once it is configured."""

    def activate(self) -> None: ...

    def deactivate(self) -> None: ...


class _Pausable(MutuallyExclusiveCallbackGroup):
    paused_until = 0.0

    def can_execute(self, entity: Any) -> bool:
        return time.monotonic() >= self.paused_until and super().can_execute(entity)


class ManagedNode(LifecycleNodeMixin, BaseNode):
    """`configure` calls `build`. `cleanup` destroys each topic, service and timer made since."""

    def __init__(self, name: str, build: Callable[[], Work]) -> None:
        self._all_else = _Pausable()
        BaseNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self, callback_group=MutuallyExclusiveCallbackGroup())
        self.state = "unconfigured"
        self.failure: Exception | None = None  # of the last transition
        self._build = build
        self._work: Work | None = None
        self._lasting: list[Any] = []
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing(service.callback)
            elif service.srv_type is GetState:
                service.callback = self._resuming(service.callback)

    @property
    def default_callback_group(self) -> CallbackGroup:
        return self._all_else

    def start(self) -> None:
        """Configure and activate with no manager. What goes wrong is raised."""
        for trigger in (self.trigger_configure, self.trigger_activate):
            trigger()
            if self.failure:
                raise self.failure

    def finish(self) -> None:
        self._deactivate()

    def on_configure(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._become("inactive", self._configure)

    def on_activate(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._become("active", self._activate)

    def on_deactivate(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._become("inactive", self._deactivate)

    def on_cleanup(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._become("unconfigured", self.clean_up)

    def on_shutdown(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._become("finalized", self.clean_up)

    def on_error(self, _: LifecycleState) -> TransitionCallbackReturn:
        self.clean_up()
        self.state = "unconfigured"
        return TransitionCallbackReturn.SUCCESS

    def clean_up(self) -> None:
        self._deactivate()
        self._work = None
        for entity, destroy in self._entities() if self._lasting else ():
            if entity not in self._lasting:
                destroy(entity)
        self._lasting = []

    def _configure(self) -> None:
        self._lasting = [entity for entity, _ in self._entities()]
        self._work = self._build()

    def _activate(self) -> None:
        if self._work:
            self._work.activate()

    def _deactivate(self) -> None:
        if self._work:
            self._work.deactivate()

    def _become(self, state: str, step: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow an exception without a word."""
        try:
            step()
        except Exception as error:
            self.failure = error
            return TransitionCallbackReturn.ERROR
        self.state = state
        self.failure = None
        return TransitionCallbackReturn.SUCCESS

    def _entities(self) -> list[tuple[Any, Callable[[Any], object]]]:
        """All but the subscription to /clock, which rclpy makes whenever `use_sim_time` is set."""
        subscriptions = [each for each in self.subscriptions if each.msg_type is not Clock]
        kinds = (
            (self.timers, self.destroy_timer),
            (subscriptions, self.destroy_subscription),
            (self.publishers, self.destroy_publisher),
            (self.services, self.destroy_service),
        )
        return [(entity, destroy) for entities, destroy in kinds for entity in entities]

    def _refusing(self, change_state: Answer) -> Answer:
        """Before Kilted, a transition that the state does not allow raises out of `spin`."""

        def answer(request: ChangeState.Request, response: ChangeState.Response) -> Any:
            state = self.state
            earlier = self.failure
            try:
                change_state(request, response)
            except RuntimeError:
                response.success = False
            if response.success:
                self._all_else.paused_until = time.monotonic() + _COURTESY
            else:
                asked = request.transition.label or request.transition.id
                cause = _cause(self.failure) if self.failure is not earlier else _refusal(state)
                self.get_logger().error(f"the transition {asked} failed: {cause}")
            return response

        return answer

    def _resuming(self, get_state: Answer) -> Answer:
        def answer(request: GetState.Request, response: GetState.Response) -> Any:
            self._all_else.paused_until = 0.0
            return get_state(request, response)

        return answer


def _cause(error: Exception | None) -> str:
    return (
        str(error) if isinstance(error, InputError) else "".join(traceback.format_exception(error))
    )


def _refusal(state: str) -> str:
    advice = "; under a lifecycle manager, set autostart to false" if state == "active" else ""
    return f"it is not one that leaves the state {state}{advice}"
