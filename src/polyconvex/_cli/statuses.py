"""The exit statuses, besides 0."""

PROOF_FAILS = 1
BAD_INPUT = 2
CRASH = 3
# As a shell reports SIGINT and SIGPIPE.
INTERRUPTED = 130
CLOSED_PIPE = 141
