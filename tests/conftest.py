"""What holds for every test: labs of their own, no endless waits, and no silent skips in CI."""

import os
import signal

import pytest

MAY_SKIP_IN_CI = "Open5GS and UERANSIM"


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would every command that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_timeout_set_timer():
    """Repeat the alarm: a test that has timed out may block again, as when a `with` block waits for its process."""
    result = yield
    if left_s := signal.getitimer(signal.ITIMER_REAL)[0]:
        signal.setitimer(signal.ITIMER_REAL, left_s, 20)
    return result


@pytest.fixture(scope="session", autouse=True)
def state_dir(tmp_path_factory):
    """Keep the tests' labs apart from the user's."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("state")
        patch.setenv("UPFLAB_STATE_DIR", str(folder))
        yield folder / "upflab"


def _forbid_skip(report):
    if report.skipped and os.environ.get("CI") and MAY_SKIP_IN_CI not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"a test may not skip in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
