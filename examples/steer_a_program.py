"""Steer a program of your own with live commands. Here they move a cursor to the left and right.

Give a stream's name as the argument. Without one, the simulated subject is replayed on this machine.
"""

import os
import subprocess
import sys

from bci_stream import listen, simulate, train
from bci_stream.live.liblsl import confine_to_this_machine

STEPS = {"left": -1, "right": 1, None: 0}

if len(sys.argv) > 1:
    decoder, stream = "generic", sys.argv[1]  # or the path of your own model
else:
    confine_to_this_machine()
    decoder, stream = train(simulate(24)), f"example-{os.getpid()}"
    replay = ["replay", "simulated:2", "--trials", ":6", "--name", stream, "--speed", "8", "--local"]
    subprocess.Popen([sys.executable, "-m", "bci_stream", *replay])

cursor, held = 0, None
with listen(decoder, stream, timeout=60) as decisions:
    for decision in decisions:  # 16 times a second
        cursor += STEPS[decision.command]
        if decision.command != held:
            held = decision.command
            print(f"{held or 'stop'} at {cursor}")
