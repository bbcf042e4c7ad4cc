"""The links of a Markdown page that lead nowhere."""

import re
from itertools import pairwise
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt


def broken_links(page):
    parts = (part for token in _tokens(page) for part in token.children or ())
    links = (part.attrs.get("href") or part.attrs.get("src") for part in parts)
    return [link for link in links if link and not _resolves(urlsplit(link), page)]


def _resolves(link, page):
    if link.scheme:
        return True
    target = page.parent / unquote(link.path) if link.path else page
    return target.exists() and (not link.fragment or link.fragment in _anchors(target))


def _anchors(page):
    """GitHub's rule: lower case, no punctuation but hyphens, and a hyphen for each space."""
    titles = (text.content for start, text in pairwise(_tokens(page)) if start.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())
