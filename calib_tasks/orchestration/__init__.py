"""What the tasks and flows need from Prefect: privacy, retries, artifacts, events, and a server to talk to."""
