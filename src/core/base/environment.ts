/** Seconds since 1970, which may be negative, and the nanoseconds after that second. */
export interface Time {
  sec: number;
  nsec: number;
}

/** In the usual text form, lower case. */
export type Uuid = string;

export const NULL_UUID: Uuid = '00000000-0000-0000-0000-000000000000';

/** Time and randomness are passed in, so that builds can be reproduced and tests repeated. */
export interface Environment {
  now(): Time;
  newUuid(): Uuid;
}

export const systemEnvironment: Environment = {
  now() {
    const milliseconds = Date.now();
    return { sec: Math.floor(milliseconds / 1000), nsec: (milliseconds % 1000) * 1e6 };
  },
  newUuid: () => crypto.randomUUID(),
};
