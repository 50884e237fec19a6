// Building elements. Text always goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Replaces an element's children, and keeps the keyboard's place among them.
export function refill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...children.flat().filter(Boolean));
  if (key) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export function fillSelect(select, choices, chosen) {
  const text = JSON.stringify(choices);
  if (select.dataset.choices !== text) select.replaceChildren(...choices.map(([value, name]) => html("option", { value }, name)));
  select.dataset.choices = text;
  select.value = chosen;
}

export function showError(error) {
  $("error").textContent = error ? error.message[0].toUpperCase() + error.message.slice(1) : "";
  $("error").hidden = !error;
}

const SLOW_MILLISECONDS = 1000;
const waits = new Set();

// If an answer takes long, the page says what it waits for.
export async function waiting(text, answer) {
  const wait = { text };
  const tell = () => ($("wait").textContent = [...waits].at(-1)?.text ?? "");
  const timer = setTimeout(() => waits.add(wait) && tell(), SLOW_MILLISECONDS);
  try {
    return await answer;
  } finally {
    clearTimeout(timer);
    waits.delete(wait);
    tell();
  }
}

export const signed = (value) => (value < -0.005 ? "−" : "+") + Math.abs(value).toFixed(2);
export const percent = (share) => `${Math.round(100 * share)}%`;
