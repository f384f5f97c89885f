// dagre's own types import each other without extensions, which `module: nodenext` cannot follow.
declare module '@dagrejs/dagre' {
  /** `layout` fills in the centre. */
  export interface NodeLabel {
    width: number;
    height: number;
    x?: number;
    y?: number;
  }

  export interface EdgeLabel extends NodeLabel {
    labelpos: 'l' | 'c' | 'r';
    points?: { x: number; y: number }[];
  }

  export class Graph {
    setGraph(options: Record<string, string | number>): this;
    setNode(id: string, label: NodeLabel): this;
    setEdge(from: string, to: string, label: EdgeLabel): this;
    graph(): { width?: number; height?: number };
  }

  export function layout(graph: Graph): void;
}
