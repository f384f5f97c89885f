import forge from 'node-forge';

export type Asn1 = forge.asn1.Asn1;

const { Class, Type } = forge.asn1;
const primitive = (type: forge.asn1.Type, bytes: string) => forge.asn1.create(Class.UNIVERSAL, type, false, bytes);

export const sequence = (...members: Asn1[]): Asn1 => sequenceOf(members);
export const sequenceOf = (members: Asn1[]): Asn1 => forge.asn1.create(Class.UNIVERSAL, Type.SEQUENCE, true, members);
export const set = (...members: Asn1[]): Asn1 => forge.asn1.create(Class.UNIVERSAL, Type.SET, true, members);
export const oid = (dotted: string): Asn1 => primitive(Type.OID, forge.asn1.oidToDer(dotted).getBytes());
export const octets = (bytes: Buffer): Asn1 => primitive(Type.OCTETSTRING, bytes.toString('binary'));
export const bits = (bytes: Buffer): Asn1 => primitive(Type.BITSTRING, `\0${bytes.toString('binary')}`);
export const bmpString = (text: string): Asn1 => primitive(Type.BMPSTRING, text);
export const nothing = (): Asn1 => primitive(Type.NULL, '');

/** A value under a context-specific tag: around other values, or in place of the tag of plain bytes. */
export function tagged(tag: number, content: Asn1[] | Buffer): Asn1 {
  const isConstructed = Array.isArray(content);
  return forge.asn1.create(
    Class.CONTEXT_SPECIFIC,
    tag,
    isConstructed,
    isConstructed ? content : content.toString('binary'),
  );
}

/** A positive INTEGER in its shortest form. */
export function integer(value: bigint | number): Asn1 {
  const digits = value.toString(16);
  const hex = digits.length % 2 === 1 ? `0${digits}` : /^[89a-f]/.test(digits) ? `00${digits}` : digits;
  return primitive(Type.INTEGER, forge.util.hexToBytes(hex));
}

/** RFC 5280 wants UTCTime up to 2049, and GeneralizedTime after. */
export function time(ms: number): Asn1 {
  const date = new Date(ms);
  return date.getUTCFullYear() < 2050
    ? primitive(Type.UTCTIME, forge.asn1.dateToUtcTime(date))
    : primitive(Type.GENERALIZEDTIME, forge.asn1.dateToGeneralizedTime(date));
}

export function encode(value: Asn1): Buffer {
  return Buffer.from(forge.asn1.toDer(value).getBytes(), 'binary');
}

export function decode(der: Buffer): Asn1 {
  return forge.asn1.fromDer(der.toString('binary'));
}
