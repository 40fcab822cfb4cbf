// The arithmetic of a curve: `size[n]` has at least `dose[n]`, and it is straight in between.

/** The size that has at least this dose. */
export function sizeReaching({ dose, size }, wanted) {
  const next = dose.findIndex((each) => each >= wanted);
  if (next < 0) return 0;
  if (next === 0) return size[0];
  const share = (wanted - dose[next - 1]) / (dose[next] - dose[next - 1]);
  return size[next - 1] + share * (size[next] - size[next - 1]);
}

/** The size for each unit of dose, in the bin of that width which holds this dose. */
export function density(curve, wanted, width) {
  const low = Math.floor(wanted / width + 1e-9) * width;
  return (sizeReaching(curve, low) - sizeReaching(curve, low + width)) / width;
}

/** Where an axis should end: at the highest dose, unless that is a thin tail, as beside a brachytherapy source. */
export function usefulEnd(curves) {
  const highest = Math.max(0, ...curves.map(({ dose }) => dose.at(-1)));
  const bulk = Math.max(0, ...curves.map(({ dose, size }) => dose[size.findIndex((each) => each <= size[0] / 50)] ?? dose.at(-1)));
  return bulk > 0 && highest > 4 * bulk ? 1.5 * bulk : highest;
}

export function cumulativePoints(curve, from, to) {
  const { dose, size } = curve;
  const inside = dose.map((each, n) => [each, size[n]]).filter(([each]) => each <= to);
  return [[from, size[0]], ...inside, dose.at(-1) <= to ? [dose.at(-1), 0] : [to, sizeReaching(curve, to)]];
}

export function differentialPoints(curve, width, to) {
  const [first, last] = [curve.dose[0], curve.dose.at(-1)].map((dose) =>
    Math.floor(Math.min(dose, to - width / 2) / width + 1e-9),
  );
  const points = [[first * width, 0]];
  for (let bin = first; bin <= last; bin++) {
    const height = density(curve, (bin + 0.5) * width, width);
    points.push([bin * width, height], [(bin + 1) * width, height]);
  }
  return [...points, [(last + 1) * width, 0]];
}

/** 1, 2 or 5 times a power of ten, to cut the span into at most that many parts. */
export function roundStep(span, parts) {
  const least = (span || 1) / parts;
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9)) * power;
}
