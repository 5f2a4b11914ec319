// Making and finding elements. A text is only ever set as text, so none can become markup.

/** @returns {any} */
export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves an unchanged text alone, or a screen reader would announce it again. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Shows one of the page's screens, from its top. */
export function showScreen(id) {
  for (const screen of document.querySelectorAll(".screen")) screen.hidden = screen.id !== id;
  document.documentElement.dataset.screen = id;
  const colour = getComputedStyle(document.documentElement).backgroundColor;
  document.querySelector('meta[name="theme-color"]').content = colour;
  scrollTo(0, 0);
  byId(id).querySelector("h1").focus({ preventScroll: true });
}

export function download(file) {
  const link = html("a", { href: URL.createObjectURL(file), download: file.name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Asks a question, and tells whether the answer was `action`. */
export function confirmed(question, detail, action) {
  setText("question", question);
  setText("question-detail", detail);
  setText("question-yes", action);
  const dialog = byId("dialog");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    // The event comes late, so that of an earlier question may find this one open.
    dialog.onclose = () => dialog.open || resolve(dialog.returnValue === "yes");
  });
}
