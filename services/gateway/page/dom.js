/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new Error(`The page has no #${id}.`);
}

/**
 * Strings become text nodes, and the page's policy forbids innerHTML, so what users type can never be markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  element.append(...children);
  return element;
}

/** @param {unknown} error */
export function report(error) {
  find('notice', HTMLElement).textContent = error instanceof Error ? error.message : '';
}

/**
 * Runs `action` for one event at a time, and shows its failure.
 * @param {string} id
 * @param {'submit' | 'click'} type
 * @param {() => unknown} action
 */
export function on(id, type, action) {
  let busy = false;
  find(id, HTMLElement).addEventListener(type, (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    report(undefined);
    void Promise.resolve()
      .then(action)
      .catch(report)
      .finally(() => (busy = false));
  });
}
