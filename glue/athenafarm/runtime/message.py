"""Messages that carry their data apart from their text.

The status page, the notifications and an execution's error reach people who may not read the tables. They get only a
message's public form. Whatever is not declared public here is private, so a slip can hide too much but never leak.
"""

from collections.abc import Iterable
from string import Formatter

HIDDEN = "[hidden]"
# What a field may be called for its value to be public. `words` are our own, never a row's or a library's.
PUBLIC_FIELDS = {
    *("table", "column", "type", "constraint", "file", "server", "setting", "job", "guard", "run"),
    *("count", "year", "day", "words"),
}


class Message(str):
    """The whole text. What `+`, an f-string or a method makes of it is a plain string, and so is private."""

    public = HIDDEN

    @classmethod
    def of(cls, whole: str, public: str) -> "Message":
        message = cls(whole)
        message.public = public
        return message

    def without(self, ending: str) -> "Message":
        return Message.of(self.removesuffix(ending), self.public.removesuffix(ending))


def public(text: object, otherwise: str = HIDDEN) -> str:
    return text.public if isinstance(text, Message) else otherwise


def say(template: str, values: Iterable[object] = ()) -> Message:
    """Fills a literal template's fields in order: `say("{file} holds {value!r}.", [path, text])`.

    A field's name says what kind of thing it holds. A value that is a Message brings its own public form.
    """
    formatter, remaining, whole, shown = Formatter(), iter(values), "", ""
    for words, field, spec, conversion in formatter.parse(template):
        whole, shown = whole + words, shown + words
        if field is not None:
            value = next(remaining)
            text = format(formatter.convert_field(value, conversion), spec or "")
            whole, shown = whole + text, shown + public(value, text if field in PUBLIC_FIELDS or not text else HIDDEN)
    return Message.of(whole, shown)


def joined(separator: str, parts: Iterable[str]) -> Message:
    """Leaves out the empty parts."""
    kept = list(filter(None, parts))
    return Message.of(separator.join(kept), separator.join(map(public, kept)))
