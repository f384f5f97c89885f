import { describeDuration, describeTime, shownPath } from '@handfast/base';
import type { Report } from '@handfast/certs';
import { note, print } from './terminal.ts';

export function printReport({ issued, warnings }: Pick<Report, 'issued' | 'warnings'>): void {
  for (const { folder, kind, certificate } of issued) {
    const subject = kind === 'mesh' ? certificate.uris[0] : 'localhost, for browsers';
    const { notAfter } = certificate;
    print(
      `✓ ${shownPath(folder)}: ${subject}, valid for ${describeDuration(Math.floor((notAfter - Date.now()) / 1000) * 1000)} (until ${describeTime(notAfter)})`,
    );
  }
  for (const warning of warnings) note(`! ${warning}`);
}
