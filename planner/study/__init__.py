"""The paper's simulation study. `running.run_study` is the way in."""
