"""Reads a report back with a parser."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

HOSTILE = '"><script>x</script><img src=x onerror=x>{{7*7}}$\\x$&amp;日本'


class Page(HTMLParser):
    """A report's elements, table rows, facts and words."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text(encoding="utf-8")
        self.elements, self.rows, self.words = [], [], []
        self.feed(self.source)
        self.text = " ".join(text for _, text in self.words)
        self.facts = dict(zip(self.of("dt"), self.of("dd"), strict=True))
        every = [attributes for tag, attributes in self.elements if tag == "img"]
        self.images, self.phone_images = every[::2], every[1::2]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if data.strip():
            self.words.append((self.lasttag, data))
            if self.lasttag in ("td", "th"):
                self.rows[-1].append(data)
            elif self.elements[-2][0] == "td" and self.lasttag == "small":
                self.rows[-1][-1] += data

    def of(self, tag):
        return [text for own, text in self.words if own == tag]


def assert_inert(page):
    """Nothing runs and nothing is fetched, in the page or its pictures. Returns their words."""
    assert not {tag for tag, _ in page.elements} & {"script", "link", "iframe", "object", "svg"}
    assert "url(" not in page.source
    for _, attributes in page.elements:
        assert not any(name.startswith("on") for name in attributes)
        assert attributes.get("href", "#").startswith("#")
    words = []
    for image in page.images + page.phone_images:
        kind, _, encoded = image["src"].partition(",")
        assert kind == "data:image/svg+xml;base64"
        drawing = ElementTree.fromstring(base64.b64decode(encoded))
        assert not drawing.findall(".//{*}script") + drawing.findall(".//{*}img")
        words.append(" ".join(drawing.itertext()))
    return words
