import { expect, test } from '@jest/globals';
import { formatLine } from './log-line.ts';

test('a record becomes one line, and nothing in it or in other output can drive the terminal', () => {
  const record = { level: 'warn', pid: 1, msg: 'one\ntwo', room: 'lobby', reason: 'no route', user: '\u001b[2J' };
  expect(formatLine(JSON.stringify(record))).toBe('warn  one\\u{a}two room=lobby reason="no route" user=\\u{1b}[2J');
  expect(formatLine('\u001b[90m{ cut off\u001b[39m\r')).toBe('{ cut off\\u{d}');
  expect(formatLine('{ cut off')).toBe('{ cut off');
});
