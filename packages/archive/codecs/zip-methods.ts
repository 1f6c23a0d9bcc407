// From a zip's number for a method (APPNOTE 4.4.5) to its decoder.
import { type InflateRaw, inflateRawSync, type ZlibOptions } from 'node:zlib';
import type { ByteReader } from '../core/byte-reader.js';
import { type ArchiveProblem, asError } from '../core/errors.js';
import type { Decoder, DecoderOptions } from './codec.js';
import { CODECS, openCodec } from './table.js';

const SHORT_DEFLATE = { inputBytes: 64 << 10, outputBytes: 1 << 20 };

const READABLE = new Map<number, string>([[0, 'stored']]);
for (const [name, { zipMethods = [] }] of Object.entries(CODECS))
  for (const method of zipMethods) READABLE.set(method, name);

const UNREADABLE: Record<number, string> = {
  10: 'dcl-implode',
  16: 'cmpsc',
  18: 'terse',
  19: 'ibm-lz77',
  92: 'reference',
  94: 'mp3',
  96: 'jpeg',
  97: 'wavpack',
};

/** For a method that can be read, this is also its name in the table of codecs. */
export function methodName(method: number): string {
  return READABLE.get(method) ?? UNREADABLE[method] ?? `method-${method}`;
}

export function methodProblem(method: number): ArchiveProblem | undefined {
  if (READABLE.has(method)) return undefined;
  const name = UNREADABLE[method] ?? 'unknown';
  const message = `Zip compression method ${method} (${name}) is not supported. Ask the sender to use deflate.`;
  return { code: 'unsupported', message };
}

export async function openMethod(input: ByteReader, options: DecoderOptions & { method: number }): Promise<Decoder> {
  const problem = methodProblem(options.method);
  if (problem) throw asError(problem);
  const name = methodName(options.method);
  if (name === 'stored') return openStored(input);
  const mayBeShort = name === 'deflate' && options.inputBytes === undefined && !options.saved;
  return (mayBeShort && (await openShortDeflate(input))) || openCodec(name, input, options);
}

function openStored(input: ByteReader): Decoder {
  return {
    verifiedBytes: 0,
    read: () => input.readSome(),
    save: () => ({ inputPosition: input.position, state: null }),
    close: async () => {},
  };
}

/** The output, and how much of `bytes` gave it. Undefined if zlib refuses them. */
export function tryInflate(bytes: Uint8Array, options: ZlibOptions): { output: Buffer; used: number } | undefined {
  try {
    const result = inflateRawSync(bytes, { ...options, info: true }) as unknown as {
      buffer: Buffer;
      engine: InflateRaw;
    };
    return { output: result.buffer, used: result.engine.bytesWritten };
  } catch {
    return undefined;
  }
}

/** Most entries of unknown size are small, and end within the bytes at hand. Setting up a stream would cost far more. */
async function openShortDeflate(input: ByteReader): Promise<Decoder | undefined> {
  const bytes = await input.readSome(SHORT_DEFLATE.inputBytes);
  if (!bytes) return undefined;
  const result = tryInflate(bytes, { maxOutputLength: SHORT_DEFLATE.outputBytes });
  input.unread(bytes.subarray(result?.used));
  if (!result) return undefined;
  const chunks = [result.output];
  return { verifiedBytes: 0, read: async () => chunks.pop(), close: async () => {} };
}
