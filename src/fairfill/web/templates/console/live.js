// Fetches the page again, and patches what has changed. The server has escaped all that it holds.
// A node that stays is never replaced, so it keeps its focus, its selection and its scroll.
"use strict";

const PAUSE_MS = 2000;

function keyOf(node) {
  return `${node.nodeName} ${node.id ?? ""} ${node.dataset?.key ?? ""}`;
}

function isInUse(node) {
  const selection = getSelection();
  return node.contains(document.activeElement) || (!selection.isCollapsed && selection.containsNode(node, true));
}

function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    shown.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  arrange(shown, patchedChildren(shown, fresh));
}

// Returns the children that `shown` should have, and removes those that it should not.
function patchedChildren(shown, fresh) {
  const unused = new Map();
  for (const child of shown.childNodes) {
    if (!unused.has(keyOf(child))) unused.set(keyOf(child), []);
    unused.get(keyOf(child)).push(child);
  }
  const children = [...fresh.childNodes].map((child) => {
    const twin = unused.get(keyOf(child))?.shift();
    if (twin) patch(twin, child);
    return twin ?? child;
  });
  for (const child of [...unused.values()].flat()) child.remove();
  return children;
}

// Moving a node would drop its focus and its selection, so the others are moved around one that is in use.
function arrange(parent, children) {
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next || (child.parentNode === parent && isInUse(child) && follows(child, next))) {
      next = child.nextSibling;
    } else {
      parent.insertBefore(child, next);
    }
  }
}

function follows(node, other) {
  return other !== null && Boolean(other.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING);
}

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!fresh.getElementById("status")) throw new Error("a proxy has answered, perhaps with its login page");
  document.title = fresh.title;
  patch(document.querySelector("main"), fresh.querySelector("main"));
}

async function follow() {
  const lost = await refresh().then(() => false, () => true);
  document.body.classList.toggle("lost", lost);
  setTimeout(follow, PAUSE_MS);
}

// A browser offers the clipboard only on localhost and over HTTPS. Elsewhere the older command copies.
async function copy(button) {
  const command = button.previousElementSibling;
  getSelection().selectAllChildren(command);
  if (navigator.clipboard) await navigator.clipboard.writeText(command.textContent);
  else document.execCommand("copy");
}

document.addEventListener("click", (event) => {
  if (event.target.matches(".command button")) copy(event.target);
});
setTimeout(follow, PAUSE_MS);
