// A plugin for oxlint. It is JavaScript because oxlint hands it to Node as it is.
import { relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { importFault } from './import-fault.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * @typedef {{ source?: { value?: unknown } | null }} Import
 * @typedef {{ filename: string, report(problem: { node: Import, message: string }): void }} Context
 */

/** @param {Context} context */
function create(context) {
  const file = relative(ROOT, context.filename).replaceAll(sep, '/');
  /** @param {Import} node */
  function check(node) {
    const message = typeof node.source?.value === 'string' && importFault(file, node.source.value);
    if (message) context.report({ node, message });
  }
  const kinds = [
    'ImportDeclaration',
    'ImportExpression',
    'TSImportType',
    'ExportNamedDeclaration',
    'ExportAllDeclaration',
  ];
  return Object.fromEntries(kinds.map((kind) => [kind, check]));
}

export default { meta: { name: 'handfast' }, rules: { 'one-way-imports': { create } } };
