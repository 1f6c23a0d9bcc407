// The headers that `objectRules` give an object, and what S3 allows of them.
import { globTest } from './globs.js';

const STORAGE_CLASSES = [
  'STANDARD',
  'REDUCED_REDUNDANCY',
  'STANDARD_IA',
  'ONEZONE_IA',
  'INTELLIGENT_TIERING',
  'GLACIER_IR',
  'GLACIER',
  'DEEP_ARCHIVE',
] as const;

export interface ObjectHeaders {
  /** @default - it follows from the file's name */
  readonly contentType?: string;
  readonly cacheControl?: string;
  /** Says how the file in the archive is encoded already. Nothing is compressed for it. */
  readonly contentEncoding?: string;
  readonly contentDisposition?: string;
  /** @default 'STANDARD' */
  readonly storageClass?: (typeof STORAGE_CLASSES)[number];
  /** User metadata, without `x-amz-meta-`. */
  readonly metadata?: Readonly<Record<string, string>>;
  readonly tags?: Readonly<Record<string, string>>;
}

export interface ObjectRule extends ObjectHeaders {
  /** Matches the entry's path, as the globs of `include` do. */
  readonly glob: string;
}

/** S3 counts the names and the values of an object's user metadata. */
const MAX_METADATA_BYTES = 2048;
/** What `modified` and `uncrate-entry` take of that. */
export const OWN_METADATA_BYTES = 80;
export const OWN_METADATA_PREFIX = 'uncrate-';
const MAX_TAGS = 10;
const MAX_HEADER_CHARACTERS = 1024;
/** S3 counts the names and the values of the system metadata too. Uncrate's own are a length, a checksum and a KMS key. */
const SYSTEM_BYTES = { most: 2048, own: 256 };
/** For all the headers of a PUT. The signature and its session token take most of Uncrate's own. */
const REQUEST_BYTES = { most: 8192, own: 2560 };
/** Stands in for the content type that follows from a file's name. None of those is longer. */
const ANY_CONTENT_TYPE = 'x'.repeat(80);

const TEXT_HEADERS = ['contentType', 'cacheControl', 'contentEncoding', 'contentDisposition'] as const;
const HEADER_OF = {
  contentType: 'content-type',
  cacheControl: 'cache-control',
  contentEncoding: 'content-encoding',
  contentDisposition: 'content-disposition',
  storageClass: 'x-amz-storage-class',
} as const;
const SYSTEM_FIELDS = [...TEXT_HEADERS, 'storageClass'] as const;
const FIELDS = ['glob', ...SYSTEM_FIELDS, 'metadata', 'tags'];
const EVERY_PATH = ['**', '**/*'];
/** A glob without these matches one path. */
const WILDCARD = /[*?[\]{}()!+@|\\]/;
/** HTTP drops the spaces around a value. */
const HEADER_VALUE = /^(?! )[ -~]*(?<! )$/;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const TAG_TEXT = /^[\p{L}\p{N}\p{Z}+=._:/@-]*$/u;

/** A later one wins. Metadata and tags are merged name by name, and S3 keeps the names of metadata in lower case. */
export function mergeHeaders(layers: readonly ObjectHeaders[]): ObjectHeaders {
  const merged: { -readonly [Name in keyof ObjectHeaders]: ObjectHeaders[Name] } = {};
  for (const layer of layers) {
    for (const name of TEXT_HEADERS) if (layer[name]) merged[name] = layer[name];
    if (layer.storageClass) merged.storageClass = layer.storageClass;
    const metadata = Object.entries(layer.metadata ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
    if (metadata.length > 0) merged.metadata = { ...merged.metadata, ...Object.fromEntries(metadata) };
    if (Object.keys(layer.tags ?? {}).length > 0) merged.tags = { ...merged.tags, ...layer.tags };
  }
  return merged;
}

/** Headers that take at least as much room as any merge of some of these layers. */
export function largestHeaders(layers: readonly ObjectHeaders[]): ObjectHeaders {
  const longest = (field: keyof typeof HEADER_OF): [string, string] => {
    const values = layers.map((layer) => layer[field] ?? (field === 'contentType' ? ANY_CONTENT_TYPE : ''));
    return [field, values.reduce((a, b) => (b.length > a.length ? b : a), '')];
  };
  // No name is replaced here, so that each counts with all its values.
  const all = (field: 'metadata' | 'tags'): Record<string, string> =>
    Object.fromEntries(
      layers
        .flatMap((layer) => Object.entries(layer[field] ?? {}))
        .map(([name, value], at) => [`${name} ${at}`, value]),
    );
  const system = Object.fromEntries(SYSTEM_FIELDS.map(longest));
  return { ...system, metadata: all('metadata'), tags: all('tags') };
}

/** The value of the header that gives an object its tags. */
export function encodeTags(tags: Readonly<Record<string, string>>): string {
  return Object.entries(tags)
    .map((pair) => pair.map(encodeURIComponent).join('='))
    .join('&');
}

/**
 * What S3 would refuse of these headers together, such as "11 tags, and S3 allows 10". `ownBytes` is what Uncrate
 * will add to the metadata, and `otherBytes` is what the request needs beyond the usual.
 */
export function excessOf(headers: ObjectHeaders, ownBytes = OWN_METADATA_BYTES, otherBytes = 0): string | undefined {
  const { metadata = {}, tags = {} } = headers;
  const bytes = ownBytes + Object.entries(metadata).flat().join('').length;
  if (bytes > MAX_METADATA_BYTES)
    return `${bytes} bytes of metadata with Uncrate's own, and S3 allows ${MAX_METADATA_BYTES}`;
  const count = Object.keys(tags).length;
  if (count > MAX_TAGS) return `${count} tags, and S3 allows ${MAX_TAGS}`;

  const typed = { ...headers, contentType: headers.contentType || ANY_CONTENT_TYPE };
  const system = SYSTEM_FIELDS.flatMap((field) => (typed[field] ? [[HEADER_OF[field], typed[field]] as const] : []));
  const systemBytes = SYSTEM_BYTES.own + system.flat().join('').length;
  if (systemBytes > SYSTEM_BYTES.most) {
    const what = "bytes of system metadata, such as Cache-Control, with Uncrate's own";
    return `${systemBytes} ${what}, and S3 allows ${SYSTEM_BYTES.most}`;
  }

  const lines = [
    ...system,
    ...Object.entries(metadata).map(([name, value]) => [`x-amz-meta-${name}`, value] as const),
    ...(count > 0 ? [['x-amz-tagging', encodeTags(tags)] as const] : []),
  ];
  // The signature names each header again, and five characters separate the parts. That doubles Uncrate's metadata.
  const own = REQUEST_BYTES.own + 2 * ownBytes + otherBytes;
  const requestBytes = lines.reduce((sum, [name, value]) => sum + 2 * name.length + value.length + 5, own);
  if (requestBytes <= REQUEST_BYTES.most) return undefined;
  const what = 'bytes of headers in one request, with the encoded tags and the signature';
  return `${requestBytes} ${what}, and S3 allows ${REQUEST_BYTES.most}`;
}

export function hasTags(rules: readonly ObjectRule[]): boolean {
  return mergeHeaders(rules).tags !== undefined;
}

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The first thing that is wrong with a list of rules: where it is, its value, and the rule that it breaks. */
export function findBrokenObjectRule(rules: unknown): { at: string; value: unknown; rule: string } | undefined {
  if (!Array.isArray(rules)) return { at: '', value: rules, rule: 'must be a list of rules' };
  for (const [index, value] of rules.entries()) {
    if (!isRecord(value)) return { at: `[${index}]`, value, rule: 'must be an object with a glob' };
    for (const field of new Set(['glob', ...Object.keys(value)])) {
      const rule = brokenFieldRule(field, value[field]);
      if (rule) return { at: `[${index}].${field}`, value: value[field], rule };
    }
  }
  // Whether two globs with wildcards meet shows only with an archive's paths.
  for (const [index, { glob }] of (rules as ObjectRule[]).entries()) {
    const covers = (other: string): boolean =>
      other === glob || EVERY_PATH.includes(other) || (!WILDCARD.test(glob) && globTest([other])(glob));
    const together = rules.filter((other) => covers(other.glob));
    const excess = excessOf(mergeHeaders(together));
    if (excess) return { at: `[${index}].glob`, value: glob, rule: `would give its objects ${excess}` };
  }
  return undefined;
}

function brokenFieldRule(field: string, value: unknown): string | undefined {
  if (field === 'glob') return typeof value === 'string' && value !== '' ? undefined : 'must be a glob';
  if (!FIELDS.includes(field)) return `is not one of ${FIELDS.join(', ')}`;
  if (value === undefined) return undefined;
  if (field === 'storageClass') {
    return STORAGE_CLASSES.some((name) => name === value) ? undefined : `must be one of ${STORAGE_CLASSES.join(', ')}`;
  }
  if (field !== 'metadata' && field !== 'tags') {
    const fits = typeof value === 'string' && HEADER_VALUE.test(value) && value.length <= MAX_HEADER_CHARACTERS;
    if (fits && value !== '') return undefined;
    return `must be 1 to ${MAX_HEADER_CHARACTERS} printable ASCII characters, with no space at either end`;
  }
  if (!isRecord(value) || Object.values(value).some((text) => typeof text !== 'string')) {
    return 'must be an object whose values are strings';
  }
  const check = field === 'tags' ? brokenTagRule : brokenMetadataRule;
  return Object.entries(value as Record<string, string>)
    .map(([name, text]) => check(name, text))
    .find(Boolean);
}

function brokenMetadataRule(name: string, value: string): string | undefined {
  if (!HEADER_NAME.test(name)) return 'must have names that an HTTP header can have';
  const lower = name.toLowerCase();
  if (lower === 'modified' || lower.startsWith(OWN_METADATA_PREFIX)) {
    return `must leave "modified" and the names that start with "${OWN_METADATA_PREFIX}" to Uncrate`;
  }
  if (HEADER_VALUE.test(value)) return undefined;
  return 'must have values of printable ASCII with no space at either end, so percent-encode other text';
}

function brokenTagRule(key: string, value: string): string | undefined {
  if (key === '' || key.length > 128 || value.length > 256) {
    return 'must have keys of 1 to 128 characters, and values of at most 256';
  }
  if (/^aws:/i.test(key)) return 'must not have a key that starts with "aws:"';
  return TAG_TEXT.test(key + value) ? undefined : 'may hold only letters, digits, spaces and + - = . _ : / @';
}
