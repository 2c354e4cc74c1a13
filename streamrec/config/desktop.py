"""Settings of dictating into a window."""

from typing import Annotated, Literal

from msgspec import Meta, field

from streamrec.config.section import Section

MAX_REPLACEMENTS = 10_000
MAX_SPOKEN_WORDS = 12
MAX_WRITTEN_CHARACTERS = 1000

TypingTool = Literal["auto", "xdotool", "wtype", "ydotool"]
PastePolicy = Literal["auto", "always", "never"]


class TypingSettings(Section, frozen=True):
    """`streamrec dictate`."""

    tool: Annotated[
        TypingTool,
        Meta(description="`xdotool`, `wtype`, `ydotool`, or `auto` for the desktop's own."),
    ] = "auto"
    paste: Annotated[
        PastePolicy,
        Meta(
            description="When text goes by the clipboard: `always`, `never`, or `auto` for what "
            "the tool cannot be trusted to type."
        ),
    ] = "auto"
    enter: Annotated[
        bool,
        Meta(description='Have "new line" press Enter, which sends a message or runs a command.'),
    ] = False
    commands: Annotated[
        bool, Meta(description='Obey "comma", "new line", "scratch that" and the like.')
    ] = True
    numbers: Annotated[bool, Meta(description="Write numbers, times and money in digits.")] = True
    capitals: Annotated[bool, Meta(description="Begin each sentence with a capital.")] = True
    notify: Annotated[
        bool, Meta(description="Show a notification when dictation starts, stops or fails.")
    ] = False
    sound: Annotated[bool, Meta(description="Play a tone at the same moments.")] = False
    timeout: Annotated[
        float,
        Meta(ge=0, le=86400, description="Seconds without a word that stop it; 0 for never."),
    ] = 0.0
    replacements: Annotated[
        dict[str, str],
        Meta(
            max_length=MAX_REPLACEMENTS,
            description="What to type in place of what was said.",
            examples=["[typing.replacements]", '"my address" = "ann@example.org"'],
        ),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for spoken, written in self.replacements.items():
            name = f"the replacement of {spoken!r:.60}"
            if not any(map(str.isalnum, spoken)) or len(spoken.split()) > MAX_SPOKEN_WORDS:
                raise ValueError(f"{name} must be for 1 to {MAX_SPOKEN_WORDS} words")
            if len(written) > MAX_WRITTEN_CHARACTERS:
                raise ValueError(f"{name} has over {MAX_WRITTEN_CHARACTERS:,} characters")
            if any(character < " " or "\x7f" <= character <= "\x9f" for character in written):
                raise ValueError(f"{name} holds a line break, a tab or another control character")
