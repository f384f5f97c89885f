import { posix } from 'node:path';
import { FOLDERS, PROJECTS } from './layers.js';

const TABLE = 'tools/lint/layers.js';
const TEST = /\.test\.ts$|\/(fixtures|differential)\//;
/** An entry point gathers its whole library. */
const ENTRY = /^(index|exported|main)\.ts$/;

/**
 * Why a file may not make this import.
 *
 * @param {string} file From the root of the workspace.
 * @param {string} specifier
 * @returns {string | undefined}
 */
export function importFault(file, specifier) {
  const project = projectOf(file);
  const isLayered = /^(libs|services)\//.test(file) && !TEST.test(file);
  if (!specifier.startsWith('.')) return isLayered ? projectFault(project, specifier) : undefined;

  const target = posix.join(posix.dirname(file), specifier);
  const other = projectOf(target);
  if (other === project) return isLayered ? folderFault(project, file, target) : undefined;
  // The root's own files, such as package.json, have no other name.
  return other === '.' ? undefined : `Import ${other} by its name, and add what you need to its "exports".`;
}

/** @param {string} path */
const projectOf = (path) => /^(?:(?:libs|services|fixtures)\/)?[^/]+(?=\/)/.exec(path)?.[0] ?? '.';

/**
 * @param {string} project
 * @param {string} specifier
 */
function projectFault(project, specifier) {
  const imported = /^(?:@handfast\/|(?=handfast(?:\/|$)))([^/]+)/.exec(specifier)?.[1];
  if (!imported) return undefined;
  const name = project.replace(/^libs\//, '');
  const isBelow = (/** @type {string[]} */ order) => {
    const [own, other] = [placeOf(name, order), placeOf(imported, order)];
    return own && other && other.rank < own.rank;
  };
  return PROJECTS.some(isBelow) ? undefined : `${name} may not import ${imported}: see PROJECTS in ${TABLE}.`;
}

/**
 * @param {string} project
 * @param {string} file
 * @param {string} target
 */
function folderFault(project, file, target) {
  const order = FOLDERS[project.replace(/^libs\//, '')];
  const [from = '', to = ''] = [file, target].map((path) => posix.relative(`${project}/src`, path));
  if (!order || ENTRY.test(from)) return undefined;
  if (ENTRY.test(to)) return `Import from the file itself: ${to} gathers the whole library.`;
  const [own, other] = [from, to].map((path) => placeOf(posix.dirname(path), order));
  if (!own || !other) return `${posix.dirname(own ? to : from)} needs a place in FOLDERS, in ${TABLE}.`;
  if (own.name === other.name || other.rank < own.rank) return undefined;
  return `${own.name} may not import ${other.name}: see FOLDERS in ${TABLE}.`;
}

/**
 * The entry for a path, or else for the nearest folder above it that has one.
 *
 * @param {string} path
 * @param {string[]} order
 * @returns {{ name: string, rank: number } | undefined}
 */
function placeOf(path, order) {
  const above = posix.dirname(path);
  const rank = order.findIndex((entry) => entry.split(' ').some((name) => name === path || name === `${above}/*`));
  if (rank >= 0) return { name: path, rank };
  return above === '.' ? undefined : placeOf(above, order);
}
