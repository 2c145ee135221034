"""The page, as a real browser lays it out."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

import multirec

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--allow-file-access-from-files",  # the page has no script, so another page measures it
]
MEASURE = """<!doctype html><meta charset="utf-8">
<iframe src="report.html" width="1400"></iframe><iframe src="report.html" width="420"></iframe>
<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify([0, 1].map(i => {
  const page = frames[i].document, all = query => [...page.querySelectorAll(query)];
  const box = query => page.querySelector(query).getBoundingClientRect();
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: all("img").map(image => [image.naturalWidth, image.width, image.alt]),
    captions: all("figure > figcaption").length,
    lost: all("a").map(a => a.hash).filter(hash => !page.getElementById(hash.slice(1))),
    first: page.querySelector("h2").innerText,
    beside: box("nav").right <= box("main").left,
    markup: all("script, marquee").length,
    text: page.body.innerText,
  };
}));
</script>"""


def test_the_page_in_a_browser(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not browser:
        pytest.skip("chromium is not on PATH")
    names = ["<marquee>cod", '"><script>x()</script>', "long" * 30, "Sébaste"]
    stocks = multirec.simulate_summaries([0.8, 0.7, -0.7, 0.7], names=names).stocks
    multirec.fit(stocks[:3], tmp_path, focal=stocks[3:], years=(1980, 2005))
    (tmp_path / "measure.html").write_text(MEASURE, encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    page = (tmp_path / "measure.html").as_uri()
    dom = subprocess.run([*command, page], capture_output=True, check=True, timeout=120).stdout
    wide, narrow = json.loads(unescape(re.search("<pre>(.*?)</pre>", dom.decode(), re.S)[1]))
    for seen in wide, narrow:
        assert (seen["overflow"], seen["lost"], seen["markup"]) == (0, [], 0)
        assert seen["first"] == "Verdict"
        assert len(seen["images"]) == seen["captions"] == 10 + len(names)
        assert all(pixels > 800 and shown > 300 and alt for pixels, shown, alt in seen["images"])
        assert all(name in seen["text"] for name in names)
    assert wide["beside"] and not narrow["beside"]
