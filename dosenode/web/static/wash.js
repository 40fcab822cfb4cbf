// Turns a slice's numbers into pixels. Positions are patient coordinates in mm: x to the right, y down.

import { clamp } from "./drawing.js";

const STOPS = [[48, 62, 190], [40, 150, 245], [30, 215, 190], [130, 235, 70], [250, 215, 45], [250, 125, 25], [205, 25, 20]];
const OPACITY = 0.62;
const NO_CT = 28; // a grey that shows where the grid has values

const COLOURS = Array.from({ length: 256 }, (_, n) => {
  const place = (n / 255) * (STOPS.length - 1);
  const stop = Math.min(Math.floor(place), STOPS.length - 2);
  return STOPS[stop].map((channel, c) => channel + (place - stop) * (STOPS[stop + 1][c] - channel));
});

/** A function of x and y: bilinear between nodes, constant for half a spacing past them, and then NaN. */
export function sampler({ origin, across, down, rows, columns, type, values }) {
  const { buffer } = Uint8Array.from(atob(values), (character) => character.charCodeAt(0));
  const nodes = type === "int16" ? new Int16Array(buffer) : new Float32Array(buffer);
  const area = across[0] * down[1] - across[1] * down[0];
  const between = (a, b, share) => (share < 1e-6 ? a : share > 1 - 1e-6 ? b : a + share * (b - a));
  return (x, y) => {
    const dx = x - origin[0], dy = y - origin[1];
    const column = (dx * down[1] - dy * down[0]) / area, row = (dy * across[0] - dx * across[1]) / area;
    if (column < -0.5 || row < -0.5 || column > columns - 0.5 || row > rows - 0.5) return NaN;
    const c = clamp(column, 0, columns - 1), r = clamp(row, 0, rows - 1);
    const at = Math.floor(r) * columns + Math.floor(c);
    const upper = between(nodes[at], nodes[at + 1], c % 1);
    return between(upper, between(nodes[at + columns], nodes[at + columns + 1], c % 1), r % 1);
  };
}

export function paint(canvas, [left, top, right], { dose, ct }, { from, to, level, width }) {
  const image = new ImageData(canvas.width, canvas.height), pixels = image.data;
  const pixelMm = (right - left) / canvas.width;
  for (let row = 0, at = 0; row < canvas.height; row++) {
    for (let column = 0; column < canvas.width; column++, at += 4) {
      const x = left + (column + 0.5) * pixelMm, y = top + (row + 0.5) * pixelMm;
      const value = dose(x, y);
      const grey = ct ? 255 * clamp((ct(x, y) - level) / width + 0.5, 0, 1) || 0 : Number.isNaN(value) ? 0 : NO_CT;
      const colour = value >= from ? COLOURS[Math.round(255 * clamp((value - from) / (to - from || 1), 0, 1))] : null;
      const opacity = ct ? OPACITY : 0.85;
      for (let c = 0; c < 3; c++) pixels[at + c] = colour ? grey + opacity * (colour[c] - grey) : grey;
      pixels[at + 3] = 255;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

export function paintScale(canvas) {
  const pixels = new Uint8ClampedArray(COLOURS.flatMap((colour) => [...colour, 255]));
  canvas.getContext("2d").putImageData(new ImageData(pixels, COLOURS.length), 0, 0);
}
