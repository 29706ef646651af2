"""Reads the live page and the report as a person would."""

import re

MARKUP = '</script><img src=x onerror="document.title=1"><b>$&{0}'


def number(text):
    return float(re.search(r"[-+]?\d[\d.e+-]*", text.replace("−", "-"))[0])


def tile(page, title):
    return page.locator("#tiles > div", has=page.get_by_text(title, exact=True)).locator(".figure")


def point_at(page, chart, share):
    """The value that a chart shows with the pointer `share` of the way along it, if any."""
    area = page.locator(f"{chart} .u-over").first
    if not area.is_visible():
        return None
    area.hover(position={"x": share * (area.bounding_box()["width"] - 2) + 1, "y": 20})
    page.evaluate("new Promise(requestAnimationFrame)")
    _, _, value = page.locator(f"{chart} .read-out").first.text_content().partition("  ")
    return number(value) if re.search(r"\d", value) else None


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
