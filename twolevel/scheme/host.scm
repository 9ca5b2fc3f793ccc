;; What must be written in the host's own convention. It goes into the output as it stands, in this order.
;; As in the prelude, a program gets only what it reaches, and x@feature replaces x in a program with that feature.

(define %chez?
  (let ((port (open-output-string)))
    (write (if #f #f) port)
    (string=? (get-output-string port) "#<void>")))

;; Neither host is shown a name that only the other has.
(define (%by-host guile chez)
  (eval (if %chez? chez `(eval ',guile (resolve-module '(ice-9 exceptions)))) (interaction-environment)))

;;; Errors are the host's own objects.

(define (%error message . irritants)
  (if (and %chez? (or (string? message) (null? irritants) (not (string? (car irritants)))))
      (let ((port (open-output-string)))
        (display message port)
        (apply error #f (get-output-string port) irritants))
      (apply error message irritants)))

(define %raise (%by-host 'raise-exception 'raise))

;; Only a handler could tell an assertion violation from another error.
(define (%violation who message . irritants) (apply %error message (if who (cons who irritants) irritants)))

(define (%violation@handlers who message . irritants)
  (apply (%by-host '(@ (rnrs base) assertion-violation) 'assertion-violation) who message irritants))

(define %error-object? (%by-host 'exception? 'condition?))

(define %file-error? (%by-host '(lambda (e) (eq? (exception-kind e) 'system-error)) 'i/o-filename-error?))

(define %read-error?
  (%by-host '(lambda (e) (eq? (exception-kind e) 'read-error))
            '(lambda (e) (or (lexical-violation? e) (i/o-read-error? e)))))

;; The message, then the irritants. Guile's own error keeps both as the arguments of a format string.
(define %error-parts
  (%by-host '(lambda (e)
               (let ((message (if (exception-with-message? e) (exception-message e) ""))
                     (irritants (or (and (exception-with-irritants? e) (exception-irritants e)) '())))
                 (if (and (eq? (exception-kind e) 'misc-error)
                          (pair? irritants)
                          (equal? message (apply string-append "~A" (map (const " ~S") (cdr irritants)))))
                     irritants
                     (cons message irritants))))
            '(lambda (e)
               (cons (if (message-condition? e) (condition-message e) "")
                     (if (irritants-condition? e) (condition-irritants e) '())))))

;;; So are the program's own conditions.

(define %in-r6rs
  (%by-host '(let ((module (make-module)))
               (module-use! module (resolve-interface '(rnrs)))
               (lambda (code) (eval code module)))
            '(lambda (code) (eval code (environment '(rnrs))))))

(define (%standard-condition name) (%in-r6rs (if %chez? (list 'record-type-descriptor name) name)))

(define %condition-type
  (%in-r6rs '(lambda (name parent fields) (make-record-type-descriptor name parent #f #f #f (list->vector fields)))))

(define %make-condition
  (%in-r6rs '(lambda (type fields)
               (apply (record-constructor (make-record-constructor-descriptor type #f #f)) fields))))

(define %condition-of? (%in-r6rs '(lambda (type x) ((condition-predicate type) x))))

(define %condition-ref
  (%in-r6rs '(lambda (type index x) ((condition-accessor type (record-accessor type index)) x))))

;;; The program runs inside a loop, so that it can leave a host call that has failed or has called it back.
;;; A level is a pair: the escape to its loop, and whether its callback is still running.

(define %level (cons #f #f))

(define %escaping (%by-host '(module-ref (resolve-module '(ice-9 control)) 'call/ec) 'call/1cc))

(define (%watch leave start) (start))

(define (%watch@handlers leave start)
  (with-exception-handler
    (lambda (condition)
      (if (vector-ref %here 4) (leave (lambda () (%signal values condition #f))) (%raise condition)))
    start))

(define (%drive level start)
  (let ((outcome (%escaping (lambda (leave) (set-car! level leave) (list (%watch leave start))))))
    (set-car! level #f)
    (if (pair? outcome) (car outcome) (%drive level outcome))))

(define (%ready@driven k)
  (if (car %level) (k #f) (%drive %level (lambda () (k #f)))))

(define (%restart k level)
  (if (car level) ((car level) (lambda () (k #f))) (k #f)))

;;; Where procedures cross, each one that is a value can be called by the host, and holds its entry in CPS.
;;; So nothing is converted, wherever it is stored.

(define %box
  (%by-host '(let ((type (make-struct/no-tail <applicable-struct-vtable> (make-struct-layout "pwpw"))))
               (cons (lambda (outside entry) (make-struct/no-tail type outside entry))
                     (lambda (f) (and (struct? f) (eq? (struct-vtable f) type) (struct-ref f 1)))))
            '(let ((entries (make-ephemeron-eq-hashtable)))
               (cons (lambda (outside entry) (eq-hashtable-set! entries outside entry) outside)
                     (lambda (f) (eq-hashtable-ref entries f #f))))))

(define (%export entry)
  ((car %box) (lambda arguments (apply values (%unpack values (%callback entry arguments)))) entry))

(define (%call f . arguments)
  (call-with-values (lambda () (apply f arguments)) (lambda results (apply %values values results))))

(define (%entry f)
  (or ((cdr %box) f) (lambda (k . arguments) (k (apply %call f arguments)))))

(define (%to-cps x) (if (procedure? x) (%entry x) x))

(define (%from-cps x) (if (and (procedure? x) (not ((cdr %box) x))) (%export x) x))

(define (%callback entry arguments) (apply entry values arguments))

(define (%callback@driven entry arguments)
  (let ((outside %here) (outer %level) (level (cons #f #t)) (returned #f))
    (%arrive values level outer)
    (dynamic-wind
      (lambda () (set! %level level))
      (lambda ()
        (let ((result (%drive level (lambda () (apply entry (lambda (v) (set! returned #t) v) arguments)))))
          (set-cdr! level #f)
          (set! %here outside)
          (if returned result (%error "a shift in a callback needs a reset"))))
      (lambda ()
        (set! %level outer)
        (when (cdr level) (set-cdr! level #f) (%travel values outside))))))
