// Talking to the server, and making elements. Text is only ever set as text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function offer(select, choices, chosen) {
  select.replaceChildren(...choices.map((c) => (Array.isArray(c) ? new Option(c[1], c[0]) : new Option(c, c))));
  if ([...select.options].some((option) => option.value === chosen)) select.value = chosen;
}

export function readable(x, digits = 4) {
  if (x === null) return "grows";
  const size = Math.abs(x);
  if (size && (size < 1e-4 || size >= 1e12)) return Number(x.toPrecision(digits)).toExponential();
  return x.toLocaleString("en", size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

// Gives the answer, or throws {error, line}.
export async function ask(action, request = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) };
  const reply = await fetch(action, options).catch(() => {
    throw { error: "Kermack is not answering. Start `kermack explore` again." };
  });
  if (!reply.ok) throw await reply.json();
  return action === "download" ? reply.blob() : reply.json();
}

// Runs `work` one call at a time. Calls made meanwhile become one, so a dragged slider builds no queue.
export function latest(work) {
  let busy = false;
  let again = false;
  return async () => {
    again = true;
    if (busy) return;
    busy = true;
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      busy = false;
    }
  };
}
