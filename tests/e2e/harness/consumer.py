"""The sample consumer of docs/delivery.md, run as it is printed there."""

import re

from .process import ROOT


class Consumer:
    """Reads each of a subscriber's messages once."""

    def __init__(self, subscriber):
        text = (ROOT / "docs" / "delivery.md").read_text()
        self.items = []
        self._sample = {"handle": self.items.append}
        exec(re.search(r"```python\n(.*?)```", text, re.S)[1], self._sample)
        self._subscriber = subscriber
        self._read = 0

    def take(self, message):
        if message.topic.endswith(("/tags", "/events", "/presence")):
            self._sample["on_message"](message.topic, message.json)

    def holes(self):
        """By topic and stream, the numbers that have neither come nor been declared."""
        messages = self._subscriber.messages()
        for message in messages[self._read:]:
            self.take(message)
        self._read = len(messages)
        return self._sample["holes"]()
