// Fetches the page again, and swaps the parts that have changed. The server has escaped all that they hold.
"use strict";

const PAUSE_MS = 2000;

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!fresh.getElementById("status")) throw new Error("a proxy has answered, perhaps with its login page");
  document.title = fresh.title;
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const shown = document.getElementById(part.id);
    if (!shown.isEqualNode(part)) shown.replaceWith(part);
  }
}

async function follow() {
  const lost = await refresh().then(() => false, () => true);
  document.body.classList.toggle("lost", lost);
  setTimeout(follow, PAUSE_MS);
}

setTimeout(follow, PAUSE_MS);
