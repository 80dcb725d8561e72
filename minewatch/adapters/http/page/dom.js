// Building the page. Strings only ever become text nodes, so no name or message is read as markup.

export const byId = (id) => document.getElementById(id);

function made(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value || value === 0) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const html = (tag, attributes, ...children) => made(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  made(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function say(id, text, className) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined) node.className = className;
}

const builtFrom = new WeakMap();

/** A child for each item. Those of unchanged items stay, and with them the focus, a selection or a click under way. */
export function fill(id, items, build) {
  const parent = byId(id);
  const held = new Map([...parent.children].map((node) => [builtFrom.get(node), node]));
  const wanted = items.map((item) => {
    const key = JSON.stringify(item);
    const node = held.get(key) ?? build(item);
    held.delete(key);
    builtFrom.set(node, key);
    return node;
  });
  const staying = new Set(wanted);
  for (const node of [...parent.children]) if (!staying.has(node)) node.remove();
  let next = parent.firstElementChild;
  for (const node of wanted) {
    if (node === next) next = next.nextElementSibling;
    else parent.insertBefore(node, next);
  }
}

/** Pairs of a name and its value. Those with no value are left out. */
export function fillFacts(id, pairs) {
  const known = pairs.filter(([, value]) => value);
  fill(id, known, ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
}
