"""Prints what changed or failed as JSON lines, for `orchestrate provision` to read."""

import json

from ansible.plugins.callback import CallbackBase


class CallbackModule(CallbackBase):
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "stdout"
    CALLBACK_NAME = "upflab_events"

    def v2_runner_on_ok(self, result):
        host, task, outcome = _parts(result)
        if outcome.get("changed"):
            self._say("changed", host, task.name)
        elif task.action == "ansible.builtin.debug":
            for item in outcome.get("results", [outcome]):
                self._say("note", host, item["msg"])

    def v2_runner_on_failed(self, result, ignore_errors=False):
        host, task, outcome = _parts(result)
        outcome = next((item for item in outcome.get("results") or () if _failed(item)), outcome)
        said = outcome.get("stderr") or outcome.get("msg") or outcome.get("module_stderr") or "it failed"
        cause = " ".join(str(said).strip().splitlines()[-5:])
        self._say("failed", host, cause if task.action == "ansible.builtin.fail" else f"{task.name}: {cause}")

    v2_runner_on_unreachable = v2_runner_on_failed

    def v2_playbook_on_task_start(self, task, is_conditional):
        self._say("task", None, task.get_name())

    def _say(self, event, host, text):
        self._display.display(json.dumps({"event": event, "host": host, "text": str(text)}))


def _failed(item):
    return isinstance(item, dict) and (item.get("failed") or item.get("unreachable"))


def _parts(result):
    if hasattr(result, "host"):  # public from ansible-core 2.19
        return result.host.name, result.task, result.result
    return result._host.name, result._task, result._result
