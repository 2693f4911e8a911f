import os
from dataclasses import dataclass

from bayes_mortality.support.runners import in_background


def tasks_that(dies_elsewhere):
    @dataclass
    class Task:  # a local class is pickled by value, so the worker need not import this file
        home: int

        def run(self):
            if dies_elsewhere and os.getpid() != self.home:
                os._exit(1)
            return os.getpid()

    return [Task(os.getpid()) for _ in range(3)]


def test_tasks_run_in_one_other_process_and_any_other_runs_here():
    first, second, other = tasks_that(dies_elsewhere=False)
    with in_background([first, second]) as result_of:
        assert result_of(first) == result_of(second) != os.getpid()
        assert result_of(other) == os.getpid()


def test_a_task_whose_process_died_runs_here():
    tasks = tasks_that(dies_elsewhere=True)
    with in_background(tasks) as result_of:
        assert [result_of(task) for task in tasks] == [os.getpid()] * 3
