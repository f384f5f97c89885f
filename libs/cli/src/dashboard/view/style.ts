/** A string and not a file, so that every bundle carries it. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --line: #dfe2e7; --text: #1b2028; --quiet: #5f6875;
  --good: #12795a; --late: #b26a00; --bad: #c62f3b;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101318; --card: #191d24; --line: #2d333d; --text: #e7eaef; --quiet: #98a2b0;
    --good: #4cc9a0; --late: #eab04d; --bad: #ff7d86;
  }
}
body { max-width: 1240px; margin: auto; padding: 12px 24px 24px; background: var(--page); color: var(--text); font: 14px/1.45 system-ui, sans-serif; }
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; }
h1 { margin: 10px 0 14px; font-size: 22px; }
h2 { margin: 0 0 10px; font-size: 15px; }
code { font: 12.5px ui-monospace, monospace; }
main { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 1fr); gap: 16px; }
section { padding: 16px 20px; overflow: auto; max-height: 85vh; background: var(--card); border: 1px solid var(--line); border-radius: 12px; }
.wide { grid-column: 1 / -1; }
@media (max-width: 860px) { section { grid-column: 1 / -1; } }

.quiet { color: var(--quiet); font-weight: normal; }
.idle { --tone: var(--quiet); }
.good { --tone: var(--good); }
.bad { --tone: var(--bad); }
.toned { color: var(--tone); }
.banner { padding: 10px 16px; border: 1px solid var(--bad); border-radius: 8px; color: var(--bad); }
#fault .banner { white-space: pre-line; }

table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { color: var(--quiet); font-size: 12px; font-weight: normal; text-align: left; white-space: nowrap; }
th, td { padding: 6px 16px 6px 0; vertical-align: baseline; }
td { border-top: 1px solid var(--line); white-space: nowrap; }
td.reason, td[colspan] { white-space: normal; overflow-wrap: anywhere; }
td.reason { width: 100%; min-width: 16em; }
.problem td { padding-top: 0; border: 0; }

meter { width: 140px; vertical-align: middle; }
meter::-webkit-meter-bar { border: 0; background: var(--line); }
meter::-webkit-meter-optimum-value { background: var(--good); }
meter::-webkit-meter-suboptimum-value { background: var(--late); }
meter::-webkit-meter-even-less-good-value { background: var(--bad); }
ol { margin: 0; padding: 0; list-style: none; }
li { display: flex; flex-wrap: wrap; justify-content: space-between; margin-top: 10px; }
progress { width: 100%; height: 8px; margin-top: 4px; overflow: hidden; appearance: none; border: 0; border-radius: 4px; background: var(--line); }
progress::-webkit-progress-bar { background: var(--line); }
progress::-webkit-progress-value { background: var(--good); }
progress::-moz-progress-bar { background: var(--good); }

svg { display: block; max-width: 100%; min-width: 640px; max-height: 75vh; margin: auto; }
svg text { fill: var(--quiet); font-size: 12px; text-anchor: middle; }
svg .toned, marker { fill: var(--tone); }
svg rect { fill: var(--card); }
.node rect { stroke: var(--tone); stroke-width: 1.5; }
.node .name { fill: var(--text); font-size: 14px; font-weight: 600; }
.edge path { fill: none; stroke: var(--tone); stroke-width: 1.5; }
.edge .toned { font-weight: 600; }
.unlisted path { stroke-dasharray: 5 4; }
`;
