/** An SVG element. Text is never parsed as markup. */
export function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

/** Where a pointer is, in the coordinates of an SVG's own drawing. */
export function pointIn(svg, event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** As the tables write a number: a small one never shows as zero. */
export function figure(value, places = 2) {
  return value !== 0 && Math.abs(value) < 10 ** (1 - places) ? value.toPrecision(2) : value.toFixed(places);
}
