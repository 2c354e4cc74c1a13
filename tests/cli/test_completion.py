import subprocess

import pytest

SCRIPT = """
eval "$(streamrec completion bash)"
compopt() { echo "files"; }
for line; do
    read -ra COMP_WORDS <<<"streamrec $line"
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1)) COMPREPLY=()
    _streamrec_completion streamrec
    [[ $COMPREPLY ]] && echo "${COMPREPLY[*]}"
done
"""
OFFERS = {
    "dic": "dictate",
    "dictate st": "start stop",
    "run --input sy": "system",
    "run --model whisper-t": "whisper-tiny",
    "run --set typing.en": "typing.enter",
    "transcribe tal": "files",
}


@pytest.mark.slow
def test_bash_completes_commands_values_and_files(room):
    room.tool("streamrec", "import streamrec.cli\nstreamrec.cli.main()")
    done = subprocess.run(["bash", "-c", SCRIPT, "bash", *OFFERS], capture_output=True, text=True)
    assert done.stdout.splitlines() == list(OFFERS.values())
