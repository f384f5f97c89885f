import { isAlias, isMap, isNode, isScalar, isSeq, type Node, Pair, type YAMLMap } from 'yaml';

export const MAX_DEPTH = 64;
/** Aliases let a small document stand for a huge one. */
const MAX_COPIES = 100_000;

/**
 * Writes out every alias and merge key in place. A selector and the pod's labels often share one anchor, and a label that
 * is added to the pod must not reach the selector.
 */
export function expandAliases(root: unknown, fail: (node: Node, problem: string) => never): void {
  const anchors = new Map<string, Node>();
  let copies = 0;
  expand(root, 0);

  function expand(node: unknown, depth: number): unknown {
    if (isAlias(node)) {
      const target = anchors.get(node.source) ?? fail(node, 'an alias has no anchor before it');
      const { comment, commentBefore, spaceBefore } = node;
      return Object.assign(copy(target, depth, node) as Node, { comment, commentBefore, spaceBefore });
    }
    if (!isNode(node)) return node;
    const { anchor } = node;
    delete node.anchor;
    // An alias inside its own anchor must find nothing.
    if (anchor) anchors.delete(anchor);
    withChildren(node, depth, node, (child) => expand(child, depth + 1));
    if (isMap(node)) merge(node);
    if (anchor) anchors.set(anchor, node);
    return node;
  }

  function copy(node: unknown, depth: number, alias: Node): unknown {
    if (!isNode(node)) return node;
    if (++copies > MAX_COPIES) fail(alias, `aliases stand for more than ${MAX_COPIES} values`);
    const twin = Object.create(Object.getPrototypeOf(node) as object, Object.getOwnPropertyDescriptors(node)) as Node;
    return withChildren(twin, depth, alias, (child) => copy(child, depth + 1, alias));
  }

  function withChildren(node: Node, depth: number, blamed: Node, change: (child: unknown) => unknown): Node {
    if (depth > MAX_DEPTH) fail(blamed, `nesting goes deeper than ${MAX_DEPTH} levels`);
    if (isSeq(node)) node.items = node.items.map(change);
    if (isMap(node)) node.items = node.items.map(({ key, value }) => new Pair(change(key), change(value)));
    return node;
  }

  /** As kubectl does it: a merge replaces the keys written before it, and of several maps the first wins. */
  function merge(map: YAMLMap): void {
    if (!map.items.some(isMerge)) return;
    const pairs = new Map<unknown, Pair>();
    const put = (pair: Pair) => pairs.set(isScalar(pair.key) ? pair.key.value : pair.key, pair);
    for (const pair of map.items) {
      if (!isMerge(pair)) {
        put(pair);
        continue;
      }
      for (const source of isSeq(pair.value) ? pair.value.items.toReversed() : [pair.value])
        for (const each of isMap(source) ? source.items : fail(map, '<< is given something other than a map'))
          put(each);
      const comments = [pair.key, pair.value].flatMap((node) =>
        isNode(node) ? [node.commentBefore, node.comment] : [],
      );
      map.commentBefore = [map.commentBefore, ...comments].filter(Boolean).join('\n');
    }
    map.items = [...pairs.values()];
  }
}

const isMerge = ({ key }: Pair) => isScalar(key) && key.type === 'PLAIN' && key.value === '<<';
