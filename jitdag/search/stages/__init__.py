"""One file for each way to narrow a batch; `worker.Stage` is their interface."""
