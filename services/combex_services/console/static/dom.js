// Building the page from nodes. No string is ever parsed as HTML, so text from orders stays text.

export const byId = (id) => document.getElementById(id);

/** `tag` may carry classes, as in "td.figure". Attributes and children that are null or false are left out. */
export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (isPresent(value)) node.setAttribute(key, value);
  }
  for (const child of children.flat(Infinity).filter(isPresent)) node.append(child);
  return node;
}

/** Give `parent` these children, keeping the nodes that it has, so that updates spare focus and scrolling. */
export function update(parent, ...children) {
  morphChildren(parent, el("div", {}, children));
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;
const keyOf = (node) => node.dataset?.key ?? node.nodeName;

function morphChildren(parent, model) {
  const wanted = [...model.childNodes];
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) {
    if (!keys.has(keyOf(old))) old.remove();
  }
  let old = parent.firstChild;
  for (const node of wanted) {
    if (old && keyOf(old) === keyOf(node)) {
      morph(old, node);
      old = old.nextSibling;
    } else {
      parent.insertBefore(node, old);
    }
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function morph(old, node) {
  if (old.isEqualNode(node)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  morphChildren(old, node);
}
