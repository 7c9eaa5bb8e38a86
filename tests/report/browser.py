"""Reads what a report's map has drawn."""

from collections import Counter


def on_viewer(page, function, argument=None):
    """Call a JavaScript function with the page's `Viewer` and an argument."""
    script = f"(node, argument) => ({function})(node.viewer, argument)"
    return page.locator(".viewer").evaluate(script, argument)


def drawn(page, style):
    """The items that are drawn in a style."""
    script = "(viewer, style) => viewer.layers[0].items.filter((item) => item.style === style)"
    return on_viewer(page, script, style)


def style_counts(page):
    return Counter(on_viewer(page, "(viewer) => viewer.layers[0].items.map((item) => item.style)"))


def status(page):
    return page.inner_text(".status").replace("\xa0", " ")


def open_report(page, path):
    """Open a report, and check that it requests nothing else and logs no error."""
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert messages == []
