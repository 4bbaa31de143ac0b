"""How soon the live page follows a slider, in Chromium: from the move until the curves and R0 are both redrawn."""

import statistics
import sys
import threading
import time
from pathlib import Path

import kermack as km
from kermack.cli.explorer.handlers import Handlers
from kermack.cli.explorer.server import Server

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from browser import open_browser

MOVE = """
const [factor, done] = arguments, box = document.querySelector("[aria-label='beta, exactly']");
const changed = (id) =>
  new Promise((go) => new MutationObserver(go).observe(document.getElementById(id), {childList: true}));
const both = Promise.all([changed("course"), changed("r0")]), began = performance.now();
box.value *= factor;
box.dispatchEvent(new Event("input"));
both.then(() => done(performance.now() - began));
"""

driver = open_browser()
try:
    for name in ("sir", "sir-vital", "seir-vital", "spanish-flu"):
        with Server(Handlers(km.load(name))) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            driver.get(server.url)
            while not driver.find_elements("css selector", "#equilibria td"):
                time.sleep(0.1)
            taken = [driver.execute_async_script(MOVE, 1.005) for _ in range(40)]
            print(f"{name:14} median {statistics.median(taken):.0f} ms, slowest {max(taken):.0f} ms")
            server.shutdown()
finally:
    driver.quit()
