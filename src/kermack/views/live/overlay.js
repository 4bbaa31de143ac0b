// A data file, read onto the model's clock.

import { $, ask, offer } from "./common.js";

const MOST_BYTES = 20e6;
let upload = null;

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject({ error: `${file.name} cannot be read.` });
    reader.readAsDataURL(file);
  });
}

// Gives the points, or null.
export async function readPoints(written) {
  $("read").textContent = $("unread").textContent = "";
  if (!upload) return null;
  const choices = Object.fromEntries(["column", "time", "dates", "where"].map((id) => [id, $(id).value]));
  try {
    const points = await ask("points", { ...written, ...upload, ...choices, name: $("observe").value, cumulative: $("cumulative").checked });
    $("read").textContent = points.words;
    return points;
  } catch (problem) {
    $("unread").textContent = problem.error;
    return null;
  }
}

export function watchOverlay(changed) {
  $("reading").onchange = changed;
  $("remove").onclick = () => {
    [upload, $("file").value, $("reading").hidden] = [null, "", true];
    $("file").focus();
    changed();
  };
  $("file").onchange = async () => {
    const [file] = $("file").files;
    if (!file) return;
    try {
      if (file.size > MOST_BYTES) throw { error: `${file.name} is larger than the limit of ${MOST_BYTES / 1e6} MB.` };
      const chosen = { file: file.name, content: await encoded(file) };
      const { columns } = await ask("columns", chosen);
      offer($("column"), columns, columns.at(-1));
      offer($("time"), [["", "as found"], ...columns]);
      [upload, $("reading").hidden] = [chosen, false];
      changed();
    } catch (problem) {
      $("unread").textContent = problem.error;
    }
  };
}
